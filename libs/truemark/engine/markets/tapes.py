"""Recent trades, quotes and vendor prices, each kept as columns in order of time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import compress
from operator import mul
from typing import Any

from msgspec import Struct, field

from truemark.engine.decimals import PRICE_PLACES, all_rounded, are_positive, total
from truemark.engine.inputs import Observations
from truemark.engine.instants import SECOND, Span, floor_to
from truemark.engine.markets.trade_store import Columns
from truemark.engine.results import Track
from truemark.engine.step_series import StepSeries

# A second with more trades than this is worth folding.
_BUSY = 4


def merge_columns(columns: Sequence[list[Any]], more: Sequence[list[Any]]) -> None:
    """Add rows to columns that are sorted by the first."""
    times = columns[0]
    place = bisect_right(times, min(more[0]))
    for column, values in zip(columns, more, strict=True):
        column += values
    if (tail := times[place:]) == sorted(tail):
        return
    order = sorted(range(place, len(times)), key=times.__getitem__)
    for column in columns:
        column[place:] = [column[row] for row in order]


def _last_run(times: list[int], stop: int) -> slice:
    """The rows before `stop` that share the last time."""
    return slice(bisect_left(times, times[stop - 1], 0, stop) if stop else 0, stop)


class TradeTape(Struct):
    """Trades in columns, in order of time. A value is a price times a size."""

    times: list[int] = field(default_factory=list)
    prices: list[Decimal] = field(default_factory=list)
    sizes: list[Decimal] = field(default_factory=list)
    ids: list[str] = field(default_factory=list)
    values: list[Decimal] = field(default_factory=list)
    # The time of the newest trade that is no longer here.
    forgotten: int | None = None

    def columns(self) -> list[list[Any]]:
        return [self.times, self.prices, self.sizes, self.ids, self.values]

    def add(self, trades: Columns) -> None:
        times, prices, sizes, _ = trades
        if times:
            merge_columns(self.columns(), [*trades, list(map(mul, prices, sizes))])

    def fold_from(self, instant: int) -> None:
        """Sum each busy second's trades into two rows, but for its last ones.

        No sum, last trade, lowest or highest price changes, for windows that start and end on
        whole seconds.
        """
        times = self.times
        start = bisect_left(times, floor_to(instant, SECOND))
        while start + _BUSY < len(times):
            second = times[start] // SECOND
            if times[start + _BUSY] // SECOND > second:
                start = bisect_left(times, floor_to(times[start + _BUSY], SECOND), start)
                continue
            last = _last_run(times, bisect_left(times, (second + 1) * SECOND, start))
            if (rest := slice(start + 1, last.start)).stop > rest.start + 1:
                prices = self.prices[start : last.start]
                self.prices[start : start + 2] = min(prices), max(prices)
                self.sizes[rest.start] = total(self.sizes[rest])
                self.values[rest.start] = total(self.values[rest])
                for column in self.columns():
                    del column[rest.start + 1 : rest.stop]
            start = bisect_left(times, (second + 1) * SECOND, start)

    def window(self, start: int, end: int) -> slice:
        """The trades in [start, end)."""
        return slice(bisect_left(self.times, start), bisect_left(self.times, end))

    def span(self, first: int, last: int) -> slice:
        return self.window(first, last + 1)

    def is_whole_from(self, start: int) -> bool:
        return self.forgotten is None or self.forgotten < start

    def newest_before(self, instant: int) -> int | None:
        stop = bisect_left(self.times, instant)
        return self.times[stop - 1] if stop else None

    def last_before(self, instant: int) -> tuple[int, Decimal] | None:
        """Of several trades with one time: the one with the highest id, or else their VWAP."""
        rows = _last_run(self.times, bisect_left(self.times, instant))
        ids = self.ids[rows]
        if not ids:
            return None
        if len(ids) > 1 and not all(ids):
            return self.times[rows.start], total(self.values[rows]) / total(self.sizes[rows])
        return self.times[rows.start], self.prices[rows.start + ids.index(max(ids, key=_id_order))]

    def intervals(self, interval: int) -> Iterator[tuple[int, slice]]:
        """For each interval with trades: its end, and its rows."""
        place = 0
        while place < len(self.times):
            end = floor_to(self.times[place], interval) + interval
            stop = bisect_left(self.times, end, place)
            yield end, slice(place, stop)
            place = stop

    def forget_before(self, instant: int) -> None:
        """The last trade stays, however old."""
        keep = _last_run(self.times, bisect_left(self.times, instant)).start
        if keep:
            self.forgotten = max(self.forgotten or 0, self.times[keep - 1])
        for column in self.columns():
            del column[:keep]


def _id_order(trade_id: str) -> tuple[bool, int, str, str]:
    """Ids that are numbers compare as numbers."""
    digits = trade_id.lstrip("0")
    if trade_id.isdecimal():
        return False, len(digits), digits, trade_id
    return True, 0, "", trade_id


class QuoteTape(Struct):
    """Best bids and asks in columns, in order of time."""

    times: list[int] = field(default_factory=list)
    bids: list[Decimal] = field(default_factory=list)
    asks: list[Decimal] = field(default_factory=list)

    def columns(self) -> list[list[Any]]:
        return [self.times, self.bids, self.asks]

    def newest_before(self, instant: int) -> int | None:
        stop = bisect_left(self.times, instant)
        return self.times[stop - 1] if stop else None

    def span(self, first: int, last: int) -> slice:
        return slice(bisect_left(self.times, first), bisect_right(self.times, last))

    def mid_at(self, instant: int) -> tuple[int, Decimal | None] | None:
        """The latest mid, which is None if crossed. Different quotes with one time are averaged."""
        rows = _last_run(self.times, bisect_right(self.times, instant))
        if not rows.stop:
            return None
        quotes = set(zip(self.bids[rows], self.asks[rows], strict=True))
        mids = [(bid + ask) / 2 for bid, ask in quotes if bid <= ask]
        return self.times[rows.start], total(mids) / len(mids) if mids else None

    def forget_before(self, instant: int) -> None:
        keep = _last_run(self.times, bisect_left(self.times, instant)).start
        for column in self.columns():
            del column[:keep]


class VendorTape(Struct):
    """Vendor prices by the instant from which each counts."""

    prices: StepSeries = field(default_factory=StepSeries)
    # For a row that came after its time: the instant from which it counts, and its own time.
    late: dict[int, int] = field(default_factory=dict)

    def add(self, rows: Observations, clock: int) -> None:
        if rows.times and min(rows.times) > clock and are_positive(rows.values):
            self.prices.merge(rows.times, rows.values)
            return
        pairs = [pair for pair in zip(rows.times, rows.values, strict=True) if pair[1] > 0]
        timely = [pair for pair in pairs if pair[0] > clock]
        self.prices.merge([time for time, _ in timely], [price for _, price in timely])
        if len(timely) == len(pairs):
            return
        time, price = max((pair for pair in pairs if pair[0] <= clock), key=lambda pair: pair[0])
        standing = self.prices.at(clock + 1)
        if standing is None or self.observed(standing[0]) < time:
            self.prices.merge([clock + 1], [price])
            self.prices.values[self.prices.times.index(clock + 1)] = price
            self.late[clock + 1] = time

    def observed(self, counts_from: int) -> int:
        return self.late.get(counts_from, counts_from)

    def track(self, asset: str, cuts: tuple[int, ...], whole: tuple[Span, ...]) -> Track | None:
        """Between each two cuts, the last price; or all of them, where `whole` has that span."""
        times, prices = self.prices.between(cuts[0], cuts[-1])
        if times and (shown := all_rounded(prices, PRICE_PLACES)) is not prices:
            times, prices = list(compress(times, shown)), list(filter(None, shown))
        if not times:
            return None
        rows = _wanted_rows(tuple(times), cuts, whole)
        if len(rows) < len(times):
            times, prices = [times[row] for row in rows], [prices[row] for row in rows]
        return Track(asset, times, prices, list(map(self.observed, times)) if self.late else [])

    def forget_before(self, instant: int) -> None:
        self.prices.forget_before(instant)
        self.late = {key: time for key, time in self.late.items() if key >= self.prices.times[0]}


# A vendor stamps most of its assets alike.
@lru_cache(maxsize=32)
def _wanted_rows(
    times: tuple[int, ...], cuts: tuple[int, ...], whole: tuple[Span, ...]
) -> list[int]:
    within = cuts[bisect_left(cuts, times[0]) : bisect_left(cuts, times[-1]) + 1]
    rows = {bisect_right(times, cut) - 1 for cut in within}
    for span in whole:
        rows.update(range(bisect_right(times, span.after), bisect_right(times, span.until)))
    return sorted(rows)
