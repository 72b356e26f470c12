"""The ECB's own file of its rates."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress

from truemark.engine.inputs import FxSource, ecb_applies_from
from truemark.readers.currencies import ECB_CURRENCIES
from truemark.readers.declining import provided
from truemark.readers.plain.cells import NUMBER, Shapes, columns_with_zero, days
from truemark.readers.plain.text import Text

_NO_RATE = "N/A"


def is_ecb(names: list[str]) -> bool:
    """Each line ends with a comma."""
    known = {name.upper() for name in ECB_CURRENCIES} & {*names[1:-1]}
    return (names[0], names[-1]) == ("Date", "") and 0 < len(names) - 2 == len(known)


def _lines(text: Text) -> Iterator[str]:
    # Few lines have the same shape, so it is the cells that are checked.
    cells = Shapes(rb"\n0000-00-00|N/A|%s" % NUMBER, between=b",")
    for block in text.blocks:
        provided(block.endswith(b",") and not columns_with_zero(block), "rates above zero")
        cells.check(b"\n" + block[:-1])
        for line in block.decode().split("\n"):
            is_whole = line.count(_NO_RATE) < line.count(",") - 1 == len(text.names) - 2
            provided(is_whole, "a cell for each currency, and one rate or more")
            yield line


class EcbRates:
    def __init__(self, text: Text) -> None:
        self._names = text.names
        self._lines = sorted(_lines(text))
        dates = [line[: len("2024-01-31")] for line in self._lines]
        provided(0 < len(set(dates)) == len(dates), "each day once")
        self._days = days(dates)
        self.rows = len(self._lines)

    def span(self) -> tuple[int, int]:
        return ecb_applies_from(self._days[0]), ecb_applies_from(self._days[-1])

    def pairs(
        self, after: int, until: int, currencies: Sequence[str] | None
    ) -> Iterator[tuple[str, str, str, list[int], str]]:
        if currencies is not None and "EUR" not in currencies:
            return
        rows = slice(bisect_right(self._times, after), bisect_right(self._times, until))
        cells = ",".join(self._lines[rows]).split(",")
        for place, quote in enumerate(self._names[1:-1], 1):
            if currencies is None or quote in currencies:
                rates = cells[place :: len(self._names)]
                is_rate = [rate != _NO_RATE for rate in rates]
                if times := list(compress(self._times[rows], is_rate)):
                    yield "EUR", quote, FxSource.ECB, times, ",".join(compress(rates, is_rate))

    @cached_property
    def _times(self) -> list[int]:
        return list(map(ecb_applies_from, self._days))
