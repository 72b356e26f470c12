"""From the venues' sums to each asset's price in each window.

Each VWAP is cut, not rounded, six digits past the published places. That decides nearly every
rounding and every guard. The few windows that it leaves in doubt go to the engine's arithmetic.
"""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from truemark.engine.decimals import PRICE_PLACES, exact, rounded
from truemark.engine.price_methods.base import counted, median
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.engine.results import Contribution
from truemark.kernel.arrays import Flags, Integers, Longs
from truemark.kernel.proviso import MOST_PLACES, fits
from truemark.kernel.sums import Sums

# One in the last published place, at the scale of a cut VWAP.
_UNIT = 10 ** (MOST_PLACES - PRICE_PLACES)
# The sum of two cut VWAPs is less than this far below the true one.
_CUT = 2


@dataclass(frozen=True)
class Points:
    """In order of window."""

    windows: Integers
    assets: Integers
    # Times 10 ** 18.
    prices: Longs


def median_prices(method: VwapMedian, sums: Sums) -> Points:
    is_first = (np.diff(sums.windows, prepend=-1) | np.diff(sums.assets, prepend=-1)) != 0
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=len(is_first))
    vwaps = sums.values * 10 ** (MOST_PLACES - sums.price_places) // sums.sizes
    vwaps, kept, is_doubtful = _guarded(method, _sorted(vwaps, firsts, counts), counts)
    priced = np.flatnonzero(kept >= method.min_venues)
    halves_up = _middles(vwaps, kept, priced) + _UNIT
    prices = np.zeros(len(firsts), np.object_)
    prices[priced] = halves_up // (2 * _UNIT)
    is_doubtful[priced] |= halves_up % (2 * _UNIT) >= 2 * _UNIT - _CUT
    for point in np.flatnonzero(is_doubtful):
        prices[point] = _by_engine(method, sums, firsts[point], counts[point])
    has_price = prices > 0
    rows = firsts[has_price]
    return Points(sums.windows.take(rows), sums.assets.take(rows), prices[has_price])


def _sorted(vwaps: Longs, firsts: Integers, counts: Integers) -> Longs:
    """Within each point. The median of two does not depend on their order."""
    ordered, many = vwaps.tolist(), counts > 2
    for first, stop in zip(firsts[many].tolist(), (firsts + counts)[many].tolist(), strict=True):
        ordered[first:stop] = sorted(ordered[first:stop])
    return np.fromiter(ordered, np.object_, len(ordered))


def _middles(vwaps: Longs, counts: Integers, points: Integers) -> Longs:
    """Twice the median of each of these points."""
    first, count = (counts.cumsum() - counts).take(points), counts.take(points)
    middles: Longs = vwaps.take(first + (count - 1) // 2) + vwaps.take(first + count // 2)
    return middles


def _guarded(method: VwapMedian, vwaps: Longs, counts: Integers) -> tuple[Longs, Integers, Flags]:
    """The VWAPs that the outlier guard keeps, their counts, and the points too near to tell."""
    is_near = np.zeros(len(counts), np.bool_)
    if method.outlier_guard is None:
        return vwaps, counts, is_near
    numerator, denominator = method.outlier_guard.as_integer_ratio()
    fits(denominator * 10)
    points = np.arange(len(counts))
    owners, middles = points.repeat(counts), _middles(vwaps, counts, points)
    limits = middles * numerator // denominator
    excess = abs(vwaps * 2 - middles.take(owners)) - limits.take(owners)
    applies = (counts >= method.outlier_min_venues).take(owners)
    # The cuts move the distance and the limit, and the limit's division loses less than one.
    is_near[owners[applies & (abs(excess) <= 2 * _CUT + 1)]] = True
    is_kept = ~(applies & (excess > 0))
    return vwaps[is_kept], np.bincount(owners[is_kept], minlength=len(counts)), is_near


@exact
def _by_engine(method: VwapMedian, sums: Sums, first: int, count: int) -> int:
    """Zero if there is no price."""
    venues = [
        Contribution(
            str(row), Decimal(sums.values[row]).scaleb(-sums.price_places) / sums.sizes[row]
        )
        for row in range(first, first + count)
    ]
    if not (kept := method.guarded(venues)):
        return 0
    return int(rounded(median(list(counted(kept).values())), PRICE_PLACES).scaleb(PRICE_PLACES))
