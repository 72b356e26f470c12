"""From the blocks' tallies, in the file's order, to the rows of the output."""

from typing import IO

from truemark.engine.instants import SECOND
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.kernel.blocks import Columns
from truemark.kernel.markets import Markets
from truemark.kernel.medians import median_prices
from truemark.kernel.proviso import OutOfOrderError
from truemark.kernel.sheet import Sheet
from truemark.kernel.sums import joined
from truemark.kernel.tallies import Tally
from truemark.readers.declining import provided
from truemark.readers.options import ReadOptions

# Sums wait until there are this many, since pricing a few costs as much as pricing thousands.
PENDING_ROWS = 30_000


class Series:
    def __init__(
        self, method: VwapMedian, options: ReadOptions, columns: Columns, out: IO[bytes]
    ) -> None:
        self._method = method
        self._markets = Markets(method, options, columns)
        self._sheet = Sheet(out, method.every // SECOND)
        self._pending: list[Tally] = []
        self._rows = self._rows_left_over = 0
        # The first window that has not been written.
        self._open = 0

    def add(self, tally: Tally, *, streaming: bool) -> None:
        """Without `streaming`, every window stays open to the file's end."""
        first = int(tally.windows.min())
        if first < self._open:
            raise OutOfOrderError
        is_worth_it = self._rows >= max(PENDING_ROWS, 2 * self._rows_left_over)
        self._pending.append(tally)
        self._rows += len(tally.windows)
        if streaming and first > self._open and is_worth_it:
            self._write(first)

    def finish(self) -> list[str]:
        """Returns the notes."""
        provided(self._pending, "some trades")
        self._write(max(int(tally.windows.max()) for tally in self._pending) + 1)
        provided(not self._sheet.is_empty, "some price")
        return self._markets.notes()

    def _write(self, stop: int) -> None:
        """The windows before `stop`. A tally that reaches further is read again next time."""
        sums = joined(self._pending, self._markets, range(self._open, stop))
        self._sheet.extend(median_prices(self._method, sums), list(self._markets.assets), stop)
        self._open = stop
        self._pending = [tally for tally in self._pending if tally.windows.max() >= stop]
        self._rows = self._rows_left_over = sum(len(tally.windows) for tally in self._pending)
