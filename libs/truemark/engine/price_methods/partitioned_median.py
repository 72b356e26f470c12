"""The price method `partitioned-median`."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import accumulate
from typing import Annotated, Literal

from msgspec import Meta

from truemark.engine.decimals import exact, total
from truemark.engine.instants import HOUR, Duration
from truemark.engine.markets.market import Market
from truemark.engine.markets.tapes import TradeTape
from truemark.engine.price_methods.base import Composite, Feed, Sampling, VenueMethod, counted
from truemark.engine.results import Contribution, Partition
from truemark.engine.section import doc, lasting, require

# A price and a size.
_Trade = tuple[Decimal, Decimal]


class PartitionedMedian(VenueMethod, frozen=True, kw_only=True, tag="partitioned-median"):
    """The mean of each partition's volume-weighted median, over all venues' trades."""

    window: Duration = lasting(HOUR)
    partitions: Annotated[int, Meta(ge=1, le=1440)] = 12
    every: Annotated[Duration | None, doc("Default: once a day, ending at the close.")] = None
    first_trade_tie: Annotated[
        Literal["mean", "first"], doc("The median when the lowest price has exactly half the size.")
    ] = "mean"

    feed = Feed.TRADES
    sampling = Sampling.FIXING
    venue_headings = ("Median", "Volume")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.window % self.partitions == 0, "partitions must divide the window evenly")

    @property
    def look_back(self) -> int:
        return self.window

    def details(self) -> list[str]:
        return [f"{self.window} in {self.partitions} partitions"]

    def compose(self, markets: Mapping[str, Market], at: int, not_before: int) -> Composite | None:
        start = at - self.window
        first = max(start, not_before)
        whole = {venue: market.each_trade(first, at) for venue, market in markets.items()}
        found = [self._contribution(v, _trades(tape, first, at)) for v, tape in whole.items()]
        if (venues := self.guarded(found)) is None:
            return None
        tapes = [whole[venue] for venue in counted(venues)]
        length, partitions = self.window // self.partitions, []
        for since in range(start, at, length):
            pooled = [trade for tape in tapes for trade in _trades(tape, since, since + length)]
            median = weighted_median(pooled, self.first_trade_tie) if pooled else None
            partitions.append(Partition(since, len(pooled), _volume(pooled), median))
        medians = [partition.median for partition in partitions if partition.median is not None]
        observed = max(tape.newest_before(at) or 0 for tape in tapes)
        return Composite(total(medians) / len(medians), observed, venues, partitions)

    def _contribution(self, venue: str, trades: list[_Trade]) -> Contribution:
        if not trades:
            return Contribution(venue, left_out="no trades")
        return Contribution(venue, weighted_median(trades, self.first_trade_tie), _volume(trades))


@exact
def weighted_median(trades: Iterable[_Trade], first_trade_tie: str = "mean") -> Decimal:
    """The first price, ascending, at which the cumulative size reaches half of the whole.

    At exactly half it is the mean of that trade's price and the next's.
    """
    ordered = sorted(trades)
    cumulative = list(accumulate(size for _, size in ordered))
    half = cumulative[-1] / 2
    place = next(place for place, size in enumerate(cumulative) if size >= half)
    if cumulative[place] > half or (place == 0 and first_trade_tie == "first"):
        return ordered[place][0]
    return (ordered[place][0] + ordered[place + 1][0]) / 2


def _trades(tape: TradeTape, start: int, end: int) -> list[_Trade]:
    rows = tape.window(start, end)
    return list(zip(tape.prices[rows], tape.sizes[rows], strict=True))


def _volume(trades: list[_Trade]) -> Decimal:
    return total(size for _, size in trades)
