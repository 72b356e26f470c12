"""Facts about an index besides its levels: members, methodology, venues, calendar and notices."""

from collections import Counter
from datetime import timedelta
from decimal import Decimal

from truemark.engine.decimals import PRICE_PLACES, plain, rounded, total, trimmed
from truemark.engine.instants import local_date
from truemark.engine.price_methods.base import RosterEntry
from truemark.rulebooks.summary import summary
from truemark.v1.levels_pb2 import Composition, Level, Verdict
from truemark.wire.mapping import instant
from truemark_publication.web.rendering import Facts
from truemark_publication.web.site import SiteRequest

_EARLIER_BASKETS = 12
_ROUNDS, _MOST_ROUNDS = 6, 60
_NOTICES, _MOST_NOTICES = 50, 500


def members(request: SiteRequest) -> Facts:
    catalog, ticker = request.catalog, request.ticker
    at = min(request.until("at"), catalog.clock)
    found = catalog.compositions(ticker, at, limit=1 + _EARLIER_BASKETS)
    composition = found[0] if found else None
    coming, revisions = catalog.pro_forma_revisions(ticker, at)
    return {
        "composition": composition,
        "drifted": _drifted(composition, catalog.latest(ticker, at, workings=True)),
        "withheld_until": request.withheld_until(at),
        "pro_forma": coming,
        "pro_forma_revisions": revisions,
        "review": next(iter(catalog.reviews(ticker, at, limit=1)), None),
        "earlier": [
            {"time": each.time, "reason": each.reason, "turnover": each.turnover or None}
            for each in found[1:]
        ],
    }


def _drifted(composition: Composition | None, level: Level | None) -> Facts | None:
    """The weights at a later level's prices."""
    if not (composition and level and instant(level.time) > instant(composition.time)):
        return None
    values = {each.asset: Decimal(each.units) * Decimal(each.price) for each in level.holdings}
    if not (whole := total(values.values())):
        return None
    weights = {asset: rounded(value / whole, PRICE_PLACES) for asset, value in values.items()}
    return {"time": level.time, "weights": {a: plain(trimmed(w)) for a, w in weights.items()}}


def whitelist(request: SiteRequest) -> Facts:
    """The record holds no tags, but a review names every tag for which an asset was refused."""
    review = next(iter(request.catalog.reviews(request.ticker, limit=1)), None)
    then = review and request.catalog.latest(request.ticker, instant(review.time))
    rulebook = request.rulebook_version(then.rulebook_version) if then else request.rulebook
    rules = rulebook.eligibility
    untested = review.untested if review else ()
    applied = [tag for tag in rules.require_tags if f"require_tags: {tag}" not in untested]
    verdicts = sorted(review.verdicts if review else (), key=lambda verdict: verdict.asset)
    entries = [_whitelist_entry(each, applied, rules.exclude_tags) for each in verdicts]
    return {
        "as_of": review and review.time,
        "required_tags": rules.require_tags,
        "untested_tags": [tag for tag in rules.require_tags if tag not in applied],
        "excluded_tags": rules.exclude_tags,
        "assets": entries,
    }


def _whitelist_entry(verdict: Verdict, required: list[str], excluded: tuple[str, ...]) -> Facts:
    reasons = verdict.reason.split("; ")
    lacks = [tag for tag in required if f"not tagged {tag}" in reasons]
    # A review does not look at the tags of an asset that oversight has barred.
    is_barred = "taken out by a directive" in reasons
    return {
        "asset": verdict.asset,
        "whitelisted": not lacks if required and not is_barred else None,
        "lacks": lacks,
        "excluded_as": [tag for tag in excluded if f"tagged {tag}" in reasons],
        "barred": is_barred,
    }


def methodology(request: SiteRequest) -> Facts:
    rulebook = request.rulebook_version(request.number("version", request.rulebook.version))
    return {
        "version": rulebook.version,
        "versions": list(request.catalog.documents(request.ticker)),
        "rules": summary(rulebook),
    }


def venues(request: SiteRequest) -> Facts:
    """Those that the rulebook names, and those that the latest close drew on."""
    method = request.rulebook.price
    close = request.catalog.latest(request.ticker, closes_only=True, workings=True)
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
                "counts": each.counts_at(request.catalog.clock),
                "prices_used": used[each.venue] if parts else None,
                "prices_left_out": left_out[each.venue] if parts else None,
            }
            for each in sorted(
                [*named, *(RosterEntry(venue=name) for name in others)], key=lambda each: each.venue
            )
        ],
    }


def calendar(request: SiteRequest) -> Facts:
    schedule, now = request.rulebook.schedule, request.catalog.clock
    items = request.catalog.calendar(
        request.ticker, count=request.number("count", _ROUNDS, _MOST_ROUNDS)
    )
    today, business = local_date(now, schedule.timezone), schedule.calendar()
    year = (today + timedelta(days) for days in range(366))
    return {
        "timezone": schedule.timezone,
        "events": items,
        "holidays": [d for d in year if d.weekday() < 5 and not business.is_business_day(d)],
    }


def notices(request: SiteRequest) -> Facts:
    limit = request.number("limit", _NOTICES, _MOST_NOTICES)
    found = request.catalog.bulletins(
        request.ticker or None, before_id=request.number("before", 0), limit=limit + 1
    )
    return {"notices": found[:limit], "next_before": found[limit - 1].id if found[limit:] else None}


def latest_notices(request: SiteRequest) -> Facts:
    return {"notices": request.catalog.bulletins(limit=4)}
