"""From the blocks' sums to each asset's `vwap-median` price in each window."""

import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain
from tempfile import TemporaryFile
from typing import IO, Generic, TypeVar

from truemark.backtesting.columnar.numbers import MOST_PLACES
from truemark.backtesting.columnar.sums import MarketKey, Sums
from truemark.engine.decimals import PRICE_PLACES, exact, rounded
from truemark.engine.price_methods.base import counted, median
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.engine.results import Contribution

# The end of a window, an asset, and its price.
Price = tuple[int, str, Decimal]
# The same with the price as text, which is quicker to store.
_StoredPrice = tuple[int, str, str]
# A venue's traded value and size, scaled as in `Sums`.
_Totals = tuple[int, int]

_T = TypeVar("_T")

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
            first, last = block.windows[0], max(last, block.windows[-1])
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
        self._totals: defaultdict[int, dict[MarketKey, _Totals]] = defaultdict(dict)
        self.first_open = 0

    def advance(self, block: Sums) -> list[_StoredPrice]:
        """Add a block, and give the prices of the windows before its first."""
        rows = zip(block.windows, block.markets, block.values, block.sizes, strict=True)
        for window, market, value, size in rows:
            markets = self._totals[window]
            before = markets.get(market)
            markets[market] = (before[0] + value, before[1] + size) if before else (value, size)
        return self.close(block.windows[0])

    def close(self, before: int) -> list[_StoredPrice]:
        """The prices of the open windows before this one."""
        self.first_open = before
        due = sorted(window for window in self._totals if window < before)
        return [price for window in due for price in self._prices(window)]

    def _prices(self, window: int) -> Iterator[_StoredPrice]:
        method, by_asset = self._method, defaultdict(list)
        end = (window + 1) * method.every
        roster = method.roster(end)
        for (venue, asset, quote), totals in self._totals.pop(window).items():
            if totals[1] and quote == method.quote and (roster is None or venue in roster):
                by_asset[asset].append(totals)
        for asset, venues in by_asset.items():
            if len(venues) >= method.min_venues and (units := _median_units(method, venues)):
                whole, fraction = divmod(units, 10**PRICE_PLACES)
                yield end, asset, f"{whole}.{fraction:0{PRICE_PLACES}}".rstrip("0").rstrip(".")


def _median_units(method: VwapMedian, venues: list[_Totals]) -> int:
    """The price as a count of its last decimal place, or 0 for none.

    Each VWAP is cut off nine digits past that place. This settles the rounding, unless what was cut
    off could reach a half. Those few prices, and all that have a guard, are left to the engine.
    """
    if method.outlier_guard is None:
        vwaps = sorted([value // size for value, size in venues])
        twice_median = vwaps[(len(vwaps) - 1) // 2] + vwaps[len(vwaps) // 2]
        units, rest = divmod(twice_median + _UNIT, 2 * _UNIT)
        # Each of the two middle VWAPs has lost less than one.
        if rest + 2 < 2 * _UNIT:
            return units
    return _median_units_by_engine(method, venues)


@exact
def _median_units_by_engine(method: VwapMedian, venues: list[_Totals]) -> int:
    vwaps = [(Decimal(value) / size).scaleb(-MOST_PLACES) for value, size in venues]
    kept = method.guarded([Contribution(str(number), vwap) for number, vwap in enumerate(vwaps)])
    if kept is None:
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
