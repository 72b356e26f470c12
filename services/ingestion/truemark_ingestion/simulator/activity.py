"""When the simulated market is active: each second in the present, and sparsely in the past."""

from collections.abc import Iterable, Iterator, Sequence

from truemark.engine.inputs import Trades
from truemark.engine.instants import DAY, MINUTE, SECOND, Span, grid
from truemark.engine.plan import Plan
from truemark.engine.price_methods import PriceMethod
from truemark.engine.price_methods.base import Feed, Sampling
from truemark.engine.rulebook.levels import Fixing
from truemark_ingestion.batching import Record
from truemark_ingestion.simulator.market import (
    CURRENCIES,
    LISTINGS,
    UNIT,
    VENUES,
    SimulatedAsset,
    SimulatedMarket,
)

# A venue trades each pair about this often.
_TRADE_SPACING = 8 * SECOND
_QUOTE_SPACING = 10 * SECOND
_TRADES_IN_A_PAST_FIXING = 12


class ActiveTimes:
    """Chooses the instants at which to make up data for a set of indices."""

    def __init__(self, market: SimulatedMarket, plans: Sequence[Plan]) -> None:
        self._market = market
        self._plans = plans
        quotes = {plan.rulebook.price.quote for plan in plans} & CURRENCIES.keys()
        fixed = {
            plan.rulebook.level.asset for plan in plans if isinstance(plan.rulebook.level, Fixing)
        }
        self._pairs = [(listing, "USD") for listing in LISTINGS] + [
            (listing, quote)
            for listing in LISTINGS
            if listing.asset in fixed
            for quote in sorted(quotes)
        ]

    def present(self, span: Span) -> Iterator[Record]:
        market, chance = self._market, 2 * UNIT * SECOND // _TRADE_SPACING - UNIT
        for end in grid(span.after, span.until, SECOND):
            second = end - SECOND
            for listing, quote in self._pairs:
                for venue in VENUES:
                    if market.noise.draw("trades", listing.asset, quote, venue, second) < chance:
                        yield market.trade(listing, venue, quote, second, _TRADE_SPACING)
            if end % _QUOTE_SPACING == 0:
                yield from market.quotes(end)
            if end % MINUTE == 0:
                yield from self._reference(end)

    def past(self, span: Span) -> Iterator[Record]:
        """Daily market data, and trades or quotes only where a close or a rebalance reads them."""
        for midnight in grid(span.after, span.until, DAY):
            yield from self._reference(midnight)
        traded, quoted, fixings = set[int](), set[int](), []
        for plan in self._plans:
            method, level = plan.rulebook.price, plan.rulebook.level
            instants = {span.until, *plan.schedule.closes(span.after, span.until)}
            instants |= {
                at for r in plan.rebalances(span) for at in (r.review, r.effect) if at in span
            }
            if method.feed is Feed.QUOTES:
                quoted |= instants
            elif method.sampling is Sampling.FIXING and isinstance(level, Fixing):
                fixings.append(
                    (level.asset, method, plan.schedule.closes(span.after, span.until + DAY))
                )
            elif method.feed is Feed.TRADES:
                traded |= instants
        for at in sorted(quoted):
            yield from self._market.quotes(at)
        for at in sorted(traded):
            lasting = (span.until - span.after) // len(traded)
            yield from self._burst([(listing, "USD") for listing in LISTINGS], at - SECOND, lasting)
        for asset, method, closes in fixings:
            yield from self._fixing_trades(asset, method, closes, span)

    def _fixing_trades(
        self, asset: str, method: PriceMethod, closes: Sequence[int], span: Span
    ) -> Iterator[Trades]:
        pairs = [pair for pair in self._pairs if (pair[0].asset, pair[1]) == (asset, method.quote)]
        step = max(method.look_back // _TRADES_IN_A_PAST_FIXING // SECOND, 1) * SECOND
        for close in closes:
            for second in range(close - method.look_back, close, step):
                if second + SECOND in span:
                    yield from self._burst(pairs, second, step)

    def _burst(
        self, pairs: Iterable[tuple[SimulatedAsset, str]], second: int, lasting: int
    ) -> Iterator[Trades]:
        for listing, quote in pairs:
            yield from (
                self._market.trade(listing, venue, quote, second, lasting) for venue in VENUES
            )

    def _reference(self, at: int) -> Iterator[Record]:
        yield from self._market.observations(at)
        yield from self._market.rates(at)
