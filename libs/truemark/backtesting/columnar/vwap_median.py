"""From the blocks' sums to each asset's `vwap-median` price in each window."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain, pairwise
from math import gcd
from operator import floordiv
from tempfile import TemporaryFile
from typing import IO, Generic, TypeVar

import numpy as np

from truemark.backtesting.columnar.numbers import MOST_PLACES, are_positive, as_integers
from truemark.backtesting.columnar.sums import Sums
from truemark.engine.decimals import PRICE_PLACES, exact, rounded
from truemark.engine.price_methods.base import counted, median
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.engine.results import Contribution

# The end of a window, an asset, and its price.
Price = tuple[int, str, Decimal]
# The same with the price as text, which is quicker to store.
_StoredPrice = tuple[int, str, str]

_T = TypeVar("_T")

# Sums wait until there are this many, since merging a few costs as much as merging thousands.
BATCH_ROWS = 10_000

# One in a price's last place, at the scale of a value divided by a size.
_UNIT: int = 10 ** (MOST_PLACES - PRICE_PLACES)


@contextmanager
def median_prices(
    method: VwapMedian, blocks: Iterable[Sums]
) -> Iterator[tuple[Iterator[Price], int]]:
    """The prices in time order, and the end of the last window that has any trade.

    A later block may show the input to be wrong, so the prices wait on disk until all are read.
    """
    with TemporaryFile() as sums_file, TemporaryFile() as prices_file:
        sums, early = _Spool[Sums](sums_file), _Spool[list[_StoredPrice]](prices_file)
        windows, is_in_order, last = _OpenWindows(method), True, 0
        for block in blocks:
            first, last = int(block.windows[0]), max(last, int(block.windows[-1]))
            sums.add(first, block)
            # Pricing goes on beside the reading, unless a block returns to a closed window.
            is_in_order = is_in_order and first >= windows.first_open
            if is_in_order:
                early.add(first, windows.advance(block))

        def batches() -> Iterator[list[_StoredPrice]]:
            final = windows if is_in_order else _OpenWindows(method)
            yield from early if is_in_order else map(final.advance, sums)
            yield final.close(last + 1)

        stored = chain.from_iterable(batches())
        prices = ((end, asset, Decimal(price)) for end, asset, price in stored)
        yield prices, (last + 1) * method.every


class _OpenWindows:
    """The sums of the windows to which a later block may still add."""

    def __init__(self, method: VwapMedian) -> None:
        self._method = method
        self._blocks: list[Sums] = []
        self._rows, self._enough_rows = 0, BATCH_ROWS
        self.first_open = 0

    def advance(self, block: Sums) -> list[_StoredPrice]:
        """Add a block. Once enough rows wait, this closes the windows before the block's first."""
        self._blocks.append(block)
        self._rows += len(block)
        return self.close(int(block.windows[0])) if self._rows >= self._enough_rows else []

    def close(self, before: int) -> list[_StoredPrice]:
        """The prices of the open windows before this one."""
        if not self._blocks:
            return []
        sums = Sums.merged(self._blocks)
        still_open = sums.since(before)
        self._blocks, self._rows, self.first_open = [still_open], len(still_open), before
        # Where windows stay open for long, their rows must not be merged again with every block.
        self._enough_rows = max(BATCH_ROWS, 2 * self._rows)
        return list(_prices(self._method, sums, before))


def _prices(method: VwapMedian, sums: Sums, before: int) -> Iterator[_StoredPrice]:
    roster = method.roster(0)
    is_read = [
        market.quote == method.quote and (roster is None or market.venue in roster)
        for market in sums.markets
    ]
    is_due = (sums.windows < before) & np.take(is_read, sums.places) & are_positive(sums.sizes)
    rows = np.flatnonzero(is_due)
    # Only their quotients matter, and shorter integers are quicker.
    unit = gcd(*(weight for weight, _ in sums.values + sums.sizes))
    values, sizes = as_integers(sums.values, rows, unit), as_integers(sums.sizes, rows, unit)

    # The venues of one asset in one window are neighbours.
    names, assets = np.unique([market.asset for market in sums.markets], return_inverse=True)
    windows, assets = sums.windows.take(rows), assets.take(sums.places.take(rows))
    firsts = np.flatnonzero(np.diff(windows, prepend=-1) | np.diff(assets, prepend=-1))
    ends = (windows.take(firsts) + 1) * method.every
    points = zip(ends.tolist(), names.take(assets.take(firsts)).tolist(), strict=True)
    for (end, asset), (first, stop) in zip(
        points, pairwise([*firsts.tolist(), len(rows)]), strict=True
    ):
        if units := _median_units(method, values[first:stop], sizes[first:stop]):
            digits = str(units).zfill(PRICE_PLACES + 1)
            text = f"{digits[:-PRICE_PLACES]}.{digits[-PRICE_PLACES:]}"
            yield end, asset, text.rstrip("0").rstrip(".")


def _median_units(method: VwapMedian, values: list[int], sizes: list[int]) -> int:
    """The price of these venues' sums as a count of its last decimal place, or 0 for none.

    Each VWAP is cut off nine digits past that place. This settles the rounding, unless what was cut
    off could reach a half. Those few prices, and all that a guard may touch, go to the engine.
    """
    if method.outlier_guard is None and len(values) >= method.min_venues:
        vwaps: list[int] = sorted(map(floordiv, values, sizes))
        twice_median = vwaps[(len(vwaps) - 1) // 2] + vwaps[len(vwaps) // 2]
        units, rest = divmod(twice_median + _UNIT, 2 * _UNIT)
        # Each of the two middle VWAPs has lost less than one.
        if rest + 2 < 2 * _UNIT:
            return units
    return _median_units_by_engine(method, values, sizes)


@exact
def _median_units_by_engine(method: VwapMedian, values: list[int], sizes: list[int]) -> int:
    venues = [
        Contribution(str(number), (Decimal(value) / size).scaleb(-MOST_PLACES))
        for number, (value, size) in enumerate(zip(values, sizes, strict=True))
    ]
    if (kept := method.guarded(venues)) is None:
        return 0
    return int(rounded(median(list(counted(kept).values())), PRICE_PLACES).scaleb(PRICE_PLACES))


class _Spool(Generic[_T]):
    """Items that wait in a file, and come back in the order of their keys."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: list[tuple[int, int]] = []

    def add(self, key: int, item: _T) -> None:
        self._places.append((key, self._file.tell()))
        pickle.dump(item, self._file)
        self._file.flush()

    def __iter__(self) -> Iterator[_T]:
        for _, offset in sorted(self._places):
            self._file.seek(offset)
            yield pickle.load(self._file)
