"""The output file: a row for each window and each asset that has had a price."""

from collections.abc import Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from truemark.engine.decimals import PRICE_PLACES
from truemark.kernel.arrays import Integers, Longs
from truemark.kernel.medians import Points

# A gap in the trades is filled this many rows at a time.
_ROWS = 30_000
_STATUSES = np.array([b",carried\n", b",ok\n"])
_PAIRS = np.array([b"%02d" % number for number in range(100)])

_Texts = NDArray[np.bytes_]


class Sheet:
    def __init__(self, file: IO[bytes], window_seconds: int) -> None:
        self._file = file
        self._window_seconds = window_seconds
        # Each asset's last price, which is empty until it has one.
        self._standing: _Texts = np.empty(0, np.bytes_)
        self._next: int | None = None
        file.write(b"time,asset,price,status\n")

    @property
    def is_empty(self) -> bool:
        return self._next is None

    def extend(self, points: Points, assets: Sequence[str], stop: int) -> None:
        """Write the windows before `stop`, given all their new prices."""
        if self._next is None:
            if not len(points.windows):
                return
            self._next = int(points.windows[0])
        names = np.array([f"{asset}," for asset in assets], np.bytes_)
        order = np.array(assets).argsort()
        newcomers = np.zeros(len(assets) - len(self._standing), np.bytes_)
        self._standing = np.append(self._standing, newcomers)
        step = max(_ROWS // len(assets), 1)
        for start in range(self._next, stop, step):
            self._write(points, names, order, range(start, min(start + step, stop)))
        self._next = stop

    def _write(self, points: Points, names: _Texts, order: Integers, windows: range) -> None:
        new = slice(*points.windows.searchsorted([windows.start, windows.stop]))
        prices = np.append(self._standing, _spelled(points.prices[new]))
        # For each window and asset, the place in `prices` of its new price, and of its latest.
        fresh = np.zeros((len(windows), len(names)), np.int64)
        places = np.arange(len(names), len(prices))
        fresh[points.windows[new] - windows.start, points.assets[new]] = places
        latest = np.maximum(np.maximum.accumulate(fresh), np.arange(len(names)))
        self._standing = prices.take(latest[-1])
        rows, columns = np.nonzero((prices != b"").take(latest[:, order]))
        assets = order.take(columns)
        ends = (np.arange(windows.start, windows.stop) + 1) * self._window_seconds
        cells = [
            np.strings.add(ends.astype("datetime64[s]").astype("S19"), b"Z,").take(rows),
            names.take(assets),
            prices.take(latest[rows, assets]),
            _STATUSES.take(fresh[rows, assets] > 0),
        ]
        # NumPy fills each text out to its column's width with zero bytes.
        self._file.write(np.rec.fromarrays(cells).tobytes().translate(None, b"\0"))


def _spelled(prices: Longs) -> _Texts:
    """As plain decimals with no trailing zeros."""
    wholes = np.strings.lstrip(_digits(prices // 10**PRICE_PLACES), b"0")
    fractions = np.strings.add(b".", _digits(prices % 10**PRICE_PLACES))
    tails = np.strings.rstrip(np.strings.rstrip(fractions, b"0"), b".")
    return np.strings.add(np.where(wholes == b"", b"0", wholes), tails)


def _digits(numbers: Longs) -> _Texts:
    """Eighteen of each, with leading zeros."""
    rest, pairs = numbers.astype(np.int64), np.empty((len(numbers), PRICE_PLACES // 2), "S2")
    for place in reversed(range(PRICE_PLACES // 2)):
        higher = rest // 100
        pairs[:, place], rest = _PAIRS.take(rest - higher * 100), higher
    return pairs.view(f"S{PRICE_PLACES}").ravel()
