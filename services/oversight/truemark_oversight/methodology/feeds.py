"""The feeds that a rulebook needs, and that the log has not carried lately."""

from collections.abc import Iterator

from truemark.archive.search import LogSearch
from truemark.engine.inputs import Field, FxBatch, MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.instants import DAY, HOUR
from truemark.engine.log import Body
from truemark.engine.price_methods import PriceMethod
from truemark.engine.rulebook import Rulebook

_VENUE_SPAN = HOUR
# The ECB publishes no rate over Easter's long weekend.
_REFERENCE_SPAN = 5 * DAY


def lacking_feeds(rulebook: Rulebook, log: LogSearch, clock: int) -> list[str]:
    method = rulebook.price
    asset = rulebook.fixed_asset
    lacking = _venue_feeds(method, asset, log, clock) if method.has_venues else []
    priced, currencies = set[str](), set[str]()
    for body in _since(log, clock - _REFERENCE_SPAN, "market", "fx"):
        if isinstance(body, MarketBatch):
            priced.update(rows.asset for rows in body.series if rows.field is Field.PRICE)
        elif isinstance(body, FxBatch):
            currencies.update(name for pair in body.pairs for name in (pair.base, pair.quote))
    if asset is None and not priced:
        lacking.append("market data")
    elif asset is not None and not method.has_venues and asset not in priced:
        lacking.append(f"a vendor's price of {asset}")
    if rulebook.currency != method.quote and not {rulebook.currency, method.quote} <= currencies:
        lacking.append(f"{method.quote}/{rulebook.currency} rates")
    return lacking


def _venue_feeds(method: PriceMethod, asset: str | None, log: LogSearch, clock: int) -> list[str]:
    kind = method.feed
    heard = set[str]()
    for body in _since(log, clock - _VENUE_SPAN, kind):
        assert isinstance(body, TradeBatch | QuoteBatch)
        markets = [(each.venue, each.base, each.quote) for each in body.markets]
        if isinstance(body, TradeBatch):
            markets += [(each.venue, each.base, each.quote) for each in body.coverage]
        heard.update(
            venue
            for venue, base, quote in markets
            if quote == method.quote and asset in (None, base)
        )
    wanted = f"{asset}/{method.quote} {kind}" if asset else f"{kind} against {method.quote}"
    if (roster := method.roster(clock)) is None:
        return [] if heard else [f"{wanted} from any venue"]
    return [f"{wanted} from {venue}" for venue in sorted(roster - heard)]


def _since(log: LogSearch, time: int, *kinds: str) -> Iterator[Body]:
    """What came after the last clock entry before a time."""
    reached = log.reaching(time) or 1
    after, _ = log.clock_at(reached - 1)
    return (entry.body for _, entry in log.back(log.last, kinds, after))
