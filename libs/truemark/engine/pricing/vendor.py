"""One asset's prices from a vendor."""

from bisect import bisect_left, bisect_right
from functools import lru_cache
from itertools import compress

from msgspec import Struct, field

from truemark.engine.decimals import PRICE_PLACES, all_rounded, are_positive
from truemark.engine.inputs import Observations
from truemark.engine.plan import Span
from truemark.engine.results import Track
from truemark.engine.step_series import StepSeries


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
