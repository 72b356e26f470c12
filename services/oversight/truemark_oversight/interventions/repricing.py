"""The last prices with and without a change of feeds. A forecast has no new trades to show it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal

from truemark.archive.search import LogSearch, once_each
from truemark.engine.decimals import ONE, total
from truemark.engine.directives import Event
from truemark.engine.inputs import TradeBatch
from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.markets.market import AssetMarkets, GuardState, Market
from truemark.engine.price_methods import PriceMethod
from truemark.engine.price_methods.base import Sampling
from truemark.engine.price_series import Series
from truemark.engine.pricing.pricer import GuardedPricer, Pricer
from truemark.engine.results import Point
from truemark.pages.formatting import NONE, counted, listed, significant
from truemark_oversight.effects import Move, weight_moves
from truemark_oversight.interventions.comparison import HELD, Comparison, moved
from truemark_oversight.interventions.what_if import WhatIf
from truemark_oversight.proposals import Exhibit

_HEADER = ["asset", "at", "without", "with", "change", "venues with"]


def repriced(
    before: WhatIf, after: WhatIf, tickers: Collection[str], instants: Iterable[int], log: LogSearch
) -> Comparison:
    """An exhibit for each pair of series that is in force at one of the instants.

    Call it before a forecast moves the clock on.
    """
    users, found = defaultdict[tuple[Series, Series], set[str]](set), Comparison()
    for at in instants:
        for ticker in tickers:
            old, new = (what_if.plan(ticker, at).series_at(at) for what_if in (before, after))
            if old.id != new.id:
                users[old, new].add(ticker)
    for (old, new), sharing in users.items():
        last: dict[str, Point] = {}
        for basket in map(before.calculation.basket, sorted(sharing)):
            held = basket.units.keys() | {old.asset}
            last |= {asset: point for asset, point in basket.prices.items() if asset in held}
        rows, same, ratios = [], 0, {}
        for asset, point in sorted(last.items()):
            first, second = _both_prices(before, old, new, point, log)
            if first and second and first.price == second.price:
                same += 1
                continue
            rows.append(_price_row(asset, point.time, first, second))
            # Where a series gives no price, the last one stands.
            ratios[asset] = (second or point).price / (first or point).price
        notes = [f"The same either way: {counted(same, 'price')}."] if same else []
        title = f"The last prices of {listed(sorted(sharing))}"
        found.exhibits.append(
            Exhibit(title, _HEADER, rows, notes if last else ["There is no price yet."])
        )
        found.moves += (move for each in sharing for move in _moves(before, each, ratios))
    return found


def _moves(what_if: WhatIf, ticker: str, ratios: Mapping[str, Decimal]) -> list[Move]:
    """What the prices' changes come to for an index, at its present weights."""
    fixed = what_if.plan(ticker).rulebook.fixed_asset
    old = {fixed: ONE} if fixed else what_if.weights(ticker, what_if.clock)
    values = {asset: weight * ratios.get(asset, ONE) for asset, weight in old.items()}
    if not (whole := total(values.values())):
        return []
    new = {asset: value / whole for asset, value in values.items()}
    return [Move(ticker, whole - 1), *weight_moves(ticker, HELD, old, new)]


def _both_prices(
    what_if: WhatIf, old: Series, new: Series, last: Point, log: LogSearch
) -> list[Point | None]:
    markets = what_if.pricing.assets.get(last.asset, AssetMarkets())
    if old.method.sampling is Sampling.FIXING:
        markets = _window(log, old.method, last)
    changes = [
        each
        for each in what_if.pricing.directives
        if each.directive.event is Event.REDENOMINATION and each.directive.asset == last.asset
    ]
    # The price that was published stands in for the one before it, as the reference.
    guard = GuardState(old.method.quote, last.time - 1, last.price, last.observed)
    pricers = (
        GuardedPricer(series, last.asset, markets, changes, guard, live=False)
        if series.gross_error_factor
        else Pricer(series, last.asset, markets, changes, live=False)
        for series in (old, new)
    )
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


def _price_row(asset: str, at: int, old: Point | None, new: Point | None) -> list[str]:
    prices = [point.price if point else None for point in (old, new)]
    shown = [significant(price) if price else "no price" for price in prices]
    venues = listed([each.venue for each in new.venues if not each.left_out]) if new else NONE
    return [asset, rfc3339(at), *shown, moved(*prices), venues]
