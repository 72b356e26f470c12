"""Facts about an index's levels: lists of them, one explained, and a chart's points."""

from truemark.audit.explanation import explain
from truemark.engine.instants import DAY, LATEST
from truemark.engine.schedule import schedule_for
from truemark.pages.charts import thinned
from truemark.v1.levels_pb2 import Level
from truemark.wire.mapping import instant
from truemark_publication.web.rendering import RANGES, Facts, heights
from truemark_publication.web.site import SiteRequest, not_found

DEFAULT_PAGE, MAX_PAGE = 1000, 5000
_ROWS_OF_A_PAGE = 50
_SAMPLES = 500
_MOST_CLOSES = 100_000


def history(request: SiteRequest) -> Facts:
    """Oldest first, for a program that pages on."""
    limit = request.number("limit", DEFAULT_PAGE, MAX_PAGE)
    found = request.catalog.history(
        request.ticker, *request.span(), limit=limit + 1, closes_only=not request.flag("ticks")
    )
    return {"levels": found[:limit], "next_start": found[limit].time if found[limit:] else None}


def recent(request: SiteRequest) -> Facts:
    """Latest first, for a person who pages back."""
    ticks, limit = request.flag("ticks"), _ROWS_OF_A_PAGE
    found = request.catalog.recent(
        request.ticker, request.until("end"), limit=limit + 1, closes_only=not ticks
    )
    next_end = found[limit].time if found[limit:] else None
    return {"levels": found[:limit], "ticks": ticks, "next_end": next_end}


def last_few(request: SiteRequest) -> Facts:
    return {"levels": request.catalog.recent(request.ticker, LATEST, limit=8, closes_only=False)}


def level_at(request: SiteRequest) -> Level:
    """The last level by an instant, or the close of a date on the index's own clock."""
    schedule, day = request.rulebook.schedule, request.day("time")
    at = schedule_for(schedule, None).close_on(day) if day else request.until("time")
    found = request.catalog.latest(request.ticker, at, workings=True)
    if day and (found is None or instant(found.time) != at):
        raise not_found(f"{request.ticker} has no close on {day}")
    if found is None:
        raise not_found(f"{request.ticker} has no level by then")
    return found


def explained(request: SiteRequest) -> Facts:
    level = level_at(request)
    return {
        "level": level,
        "explanation": explain(request.rulebook_version(level.rulebook_version), level),
        "withheld_until": request.withheld_until(instant(level.time)),
    }


def chart(request: SiteRequest) -> Facts:
    """A range ends at the latest level. Up to a month it samples ticks; beyond, it has closes."""
    catalog, ticker = request.catalog, request.ticker
    name = request.choice("range", RANGES, "all")
    if (latest := catalog.latest(ticker)) is None:
        return {"range": name, "closes_only": False, "points": []}
    first, end = instant(catalog.history(ticker, limit=1)[0].time), instant(latest.time)
    start = max(first, end - (RANGES[name] or end))
    closes_only = end - start > 31 * DAY
    if closes_only:
        closes = catalog.history(ticker, start, end - 1, limit=_MOST_CLOSES, closes_only=True)
        levels = [closes[place] for place in thinned(heights(closes), 2 * _SAMPLES)]
    else:
        levels = catalog.sampled(ticker, start, end - 1, _SAMPLES) if start < end else []
    return {"range": name, "closes_only": closes_only, "points": [*levels, latest]}
