"""Facts about an index's members: those it has, those announced, and those it may have."""

from decimal import Decimal

from google.protobuf.timestamp_pb2 import Timestamp

from truemark.engine.decimals import PRICE_PLACES, plain, rounded, total, trimmed
from truemark.v1.levels_pb2 import Composition, Level, Verdict
from truemark.wire.mapping import instant, timestamp
from truemark_publication.web.queries import rulebook_version
from truemark_publication.web.request import Facts, SiteRequest

_EARLIER = 12


def withheld_until(visit: SiteRequest, time: int) -> Timestamp | None:
    """By the calendar alone, so it does not tell whether a random rebalance has happened."""
    release = visit.catalog.basket_released(visit.rulebook, time)
    return None if release is None else timestamp(release)


def members(visit: SiteRequest) -> Facts:
    catalog, ticker = visit.catalog, visit.ticker
    at = min(visit.until("at"), catalog.clock)
    found = catalog.compositions(ticker, at, limit=1 + _EARLIER)
    composition = found[0] if found else None
    return {
        "composition": composition,
        "drifted": _drifted(composition, catalog.latest(ticker, at, workings=True)),
        "withheld_until": withheld_until(visit, at),
        "pro_forma": catalog.pro_forma(ticker, at),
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


def whitelist(visit: SiteRequest) -> Facts:
    """The record holds no tags, but a review names every tag for which an asset was refused."""
    review = next(iter(visit.catalog.reviews(visit.ticker, limit=1)), None)
    then = review and visit.catalog.latest(visit.ticker, instant(review.time))
    rules = (rulebook_version(visit, then.rulebook_version) if then else visit.rulebook).eligibility
    untested = review.untested if review else ()
    applied = [tag for tag in rules.require_tags if f"require_tags: {tag}" not in untested]
    verdicts = sorted(review.verdicts if review else (), key=lambda verdict: verdict.asset)
    standings = [_standing(each, applied, rules.exclude_tags) for each in verdicts]
    return {
        "as_of": review and review.time,
        "required_tags": rules.require_tags,
        "untested_tags": [tag for tag in rules.require_tags if tag not in applied],
        "excluded_tags": rules.exclude_tags,
        "assets": standings,
    }


def _standing(verdict: Verdict, required: list[str], excluded: tuple[str, ...]) -> Facts:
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
