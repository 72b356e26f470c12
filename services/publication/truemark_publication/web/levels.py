"""Facts about an index's levels."""

from truemark.audit.explanation import explain
from truemark.engine.instants import LATEST, local_instant
from truemark.v1.levels_pb2 import Level
from truemark.wire.mapping import instant
from truemark_publication.web.baskets import withheld_until
from truemark_publication.web.queries import rulebook_version
from truemark_publication.web.request import Facts, SiteRequest, not_found

DEFAULT_PAGE, MAX_PAGE = 1000, 5000
_ROWS_OF_A_PAGE = 50


def history(visit: SiteRequest) -> Facts:
    """Oldest first, for a program that pages on."""
    limit = visit.number("limit", DEFAULT_PAGE, MAX_PAGE)
    found = visit.catalog.history(
        visit.ticker, *visit.span(), limit=limit + 1, closes_only=not visit.flag("ticks")
    )
    return {"levels": found[:limit], "next_start": found[limit].time if found[limit:] else None}


def recent(visit: SiteRequest) -> Facts:
    """Latest first, for a person who pages back."""
    ticks, limit = visit.flag("ticks"), _ROWS_OF_A_PAGE
    found = visit.catalog.recent(
        visit.ticker, visit.until("end"), limit=limit + 1, closes_only=not ticks
    )
    next_end = found[limit].time if found[limit:] else None
    return {"levels": found[:limit], "ticks": ticks, "next_end": next_end}


def last_few(visit: SiteRequest) -> Facts:
    return {"levels": visit.catalog.recent(visit.ticker, LATEST, limit=8, closes_only=False)}


def level_at(visit: SiteRequest) -> Level:
    """The last level by an instant, or the close of a date on the index's own clock."""
    schedule, day = visit.rulebook.schedule, visit.day("time")
    at = local_instant(day, schedule.close, schedule.timezone) if day else visit.until("time")
    found = visit.catalog.latest(visit.ticker, at, workings=True)
    if day and (found is None or instant(found.time) != at):
        raise not_found(f"{visit.ticker} has no close on {day}")
    if found is None:
        raise not_found(f"{visit.ticker} has no level by then")
    return found


def explained(visit: SiteRequest) -> Facts:
    level = level_at(visit)
    return {
        "level": level,
        "explanation": explain(rulebook_version(visit, level.rulebook_version), level),
        "withheld_until": withheld_until(visit, instant(level.time)),
    }
