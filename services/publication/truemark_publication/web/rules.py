"""Facts that follow from an index's rulebook: its methodology, venues and calendar."""

from collections import Counter
from datetime import timedelta

from truemark.engine.instants import local_date
from truemark.engine.price_methods.base import RosterEntry
from truemark.rulebooks.summary import summary
from truemark.wire.mapping import timestamp
from truemark_publication.web.queries import rulebook_version
from truemark_publication.web.request import Facts, SiteRequest

_ROUNDS, _MOST_ROUNDS = 6, 60


def methodology(visit: SiteRequest) -> Facts:
    rulebook = rulebook_version(visit, visit.number("version", visit.rulebook.version))
    return {
        "version": rulebook.version,
        "versions": list(visit.catalog.documents(visit.ticker)),
        "rules": summary(rulebook),
    }


def venues(visit: SiteRequest) -> Facts:
    """Those that the rulebook names, and those that the latest close drew on."""
    method = visit.rulebook.price
    close = visit.catalog.latest(visit.ticker, closes_only=True, workings=True)
    parts = [part for each in (close.holdings if close else ()) for part in each.venues]
    used = Counter(part.venue for part in parts if not part.left_out)
    left_out = Counter(part.venue for part in parts if part.left_out)
    named = method.listed_venues or ()
    others = {part.venue for part in parts} - {each.venue for each in named}
    return {
        "method": method.name,
        "roster": "all" if method.listed_venues is None else "named" if named else "none",
        "close": close.time if close and parts else None,
        "venues": [
            {
                "venue": each.venue,
                "since": each.since,
                "until": each.until,
                "counts": each.counts_at(visit.catalog.clock),
                "prices_used": used[each.venue] if parts else None,
                "prices_left_out": left_out[each.venue] if parts else None,
            }
            for each in sorted(
                [*named, *(RosterEntry(venue=name) for name in others)], key=lambda each: each.venue
            )
        ],
    }


def calendar(visit: SiteRequest) -> Facts:
    schedule, now = visit.rulebook.schedule, visit.catalog.clock
    items = visit.catalog.calendar(visit.ticker, count=visit.number("count", _ROUNDS, _MOST_ROUNDS))
    today, business = local_date(now, schedule.timezone), schedule.calendar()
    year = (today + timedelta(days) for days in range(366))
    return {
        "timezone": schedule.timezone,
        "events": [
            {"time": timestamp(item.time), "step": item.step, "meaning": item.step.meaning}
            for item in items
        ],
        "holidays": [d for d in year if d.weekday() < 5 and not business.is_business_day(d)],
    }
