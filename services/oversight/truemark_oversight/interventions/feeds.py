"""The last prices, worked out again with and without a change of feeds or venues."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from truemark.archive.search import LogSearch, once_each
from truemark.engine.directives import Event
from truemark.engine.inputs import TradeBatch
from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.markets.market import AssetMarkets, Market
from truemark.engine.price_methods import PriceMethod
from truemark.engine.price_methods.base import Sampling
from truemark.engine.pricing.pricer import Pricer
from truemark.engine.results import Point
from truemark.engine.series import Series
from truemark.pages.formatting import NONE, counted, listed, significant
from truemark_oversight.governance.kinds import Exhibit
from truemark_oversight.interventions.comparison import moved
from truemark_oversight.interventions.what_if import WhatIf

_HEADER = ["asset", "at", "without", "with", "change", "venues with"]


def repriced(
    before: WhatIf, after: WhatIf, tickers: Iterable[str], at: int, log: LogSearch
) -> Iterator[Exhibit]:
    """One exhibit for each pair of series, by those in force at `at`. Call it before a forecast."""
    users = defaultdict(list)
    for ticker in tickers:
        old, new = (fork.plan(ticker, at).series_at(at) for fork in (before, after))
        if old.id != new.id:
            users[old, new].append(ticker)
    for (old, new), sharing in users.items():
        last: dict[str, Point] = {}
        for basket in map(before.calculation.basket, sharing):
            held = basket.units.keys() | {old.asset}
            last |= {asset: point for asset, point in basket.prices.items() if asset in held}
        rows, same = [], 0
        for asset, point in sorted(last.items()):
            first, second = _both(before, old, new, point, log)
            if first and second and first.price == second.price:
                same += 1
            else:
                rows.append(_row(asset, point.time, first, second))
        notes = [f"The same either way: {counted(same, 'price')}."] if same else []
        yield Exhibit(
            f"The last prices of {listed(sharing)}",
            _HEADER,
            rows,
            notes if last else ["There is no price yet."],
        )


def _both(
    fork: WhatIf, old: Series, new: Series, last: Point, log: LogSearch
) -> list[Point | None]:
    markets = fork.pricing.assets.get(last.asset, AssetMarkets())
    if old.method.sampling is Sampling.FIXING:
        markets = _window(log, old.method, last)
    changes = [
        order
        for order in fork.pricing.directives
        if order.directive.event is Event.REDENOMINATION and order.directive.asset == last.asset
    ]
    pricers = (Pricer(series, last.asset, markets, changes, live=False) for series in (old, new))
    return [next(iter(pricer.points([last.time - 1, last.time])), None) for pricer in pricers]


def _window(log: LogSearch, method: PriceMethod, last: Point) -> AssetMarkets:
    """Pricing forgets a fixing's trades once it is made, so they come from the log."""
    # A venue's clock may be a little ahead of the log's.
    opening = log.reaching(last.time - method.look_back - MINUTE) or 1
    closing = log.reaching(last.time + method.grace) or log.last
    venues: defaultdict[str, Market] = defaultdict(Market)
    for _, entry in once_each(log.back(closing, ("trades",), log.clock_at(opening - 1)[0])):
        assert isinstance(entry.body, TradeBatch)
        for trades in entry.body.markets:
            if (trades.base, trades.quote) == (last.asset, method.quote):
                venues[trades.venue].add_trades(trades, (), Counter())
    return AssetMarkets({method.quote: dict(venues)})


def _row(asset: str, at: int, old: Point | None, new: Point | None) -> list[str]:
    prices = [point.price if point else None for point in (old, new)]
    shown = [significant(price) if price else "no price" for price in prices]
    venues = listed([each.venue for each in new.venues if not each.left_out]) if new else NONE
    return [asset, rfc3339(at), *shown, moved(*prices), venues]
