"""The price method `vwap-median`."""

from collections.abc import Mapping

from truemark.engine.decimals import total
from truemark.engine.instants import SECOND, Duration
from truemark.engine.markets.market import Market
from truemark.engine.price_methods.base import (
    Composite,
    Feed,
    Sampling,
    VenueMethod,
    counted,
    median,
)
from truemark.engine.results import Contribution
from truemark.engine.section import lasting


class VwapMedian(VenueMethod, frozen=True, kw_only=True, tag="vwap-median"):
    """The median of each venue's volume-weighted average price."""

    every: Duration = lasting(20 * SECOND)
    window: Duration = lasting(20 * SECOND)

    feed = Feed.TRADES
    sampling = Sampling.WINDOW

    @property
    def look_back(self) -> int:
        return self.window

    def compose(self, markets: Mapping[str, Market], at: int, not_before: int) -> Composite | None:
        found, newest, start = [], {}, max(at - self.window, not_before)
        for venue, market in markets.items():
            # The sums by second serve any window that starts on a whole second.
            tape = market.each_trade(start, at) if start % SECOND else market.trades
            rows = tape.window(start, at)
            if rows.start < rows.stop:
                size = total(tape.sizes[rows])
                found.append(Contribution(venue, total(tape.values[rows]) / size, size))
                newest[venue] = tape.times[rows.stop - 1]
        if (venues := self.guarded(found)) is None:
            return None
        prices = counted(venues)
        return Composite(median(list(prices.values())), max(newest[v] for v in prices), venues)
