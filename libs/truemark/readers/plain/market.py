"""One file of market data in Truemark's own layout."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, groupby, repeat
from operator import itemgetter

from truemark.assets import is_always_its_id
from truemark.engine.inputs import Field
from truemark.engine.instants import BEFORE_TIME
from truemark.forking import forked
from truemark.readers.declining import provided
from truemark.readers.plain.cells import ASSET, NUMBER, Shapes, columns_with_zero, instant
from truemark.readers.plain.text import Text
from truemark.readers.row_filter import RowFilter, stated
from truemark.readers.spelled import Series

# Each time is parsed by itself, and Polars does a column at once.
MOST_TIMES = 20_000

_KEYS = ["time", "asset"]


def is_market(names: list[str]) -> bool:
    return names[:2] == _KEYS and 0 < len(names) - 2 == len({*Field} & {*names[2:]})


def _checked(text: Text) -> Iterator[bytes]:
    values = rb"(?!,*$)(?:,(?:%s)?){%d}" % (NUMBER, len(text.names) - len(_KEYS))
    shapes = Shapes(rb"[^,]+,%s%s" % (ASSET, values))
    for block in text.blocks:
        shapes.check(block)
        zeros = [text.names[place] for place in columns_with_zero(block)]
        provided(Field.PRICE not in zeros, "no price of zero")
        yield block


def _stretches(lines: Iterator[str]) -> Iterator[tuple[list[str], dict[int, list[str]]]]:
    """Consecutive times that list the same assets in the same order, each with its lines."""
    first = next(lines, "")
    start, last = first.find(",") + 1, BEFORE_TIME
    assets: list[str] = []
    stretch: dict[int, list[str]] = {}
    by_time = groupby(chain([first], lines), itemgetter(slice(start)))
    for count, (written, group) in enumerate(by_time):
        time, rows = instant(written.removesuffix(",")), list(group)
        provided(written.endswith(",") and time > last, "times in order, and written alike")
        provided(count < MOST_TIMES, "fewer times")
        if len(rows) != len(assets) or not all(map(str.startswith, rows, assets, repeat(start))):
            if stretch:
                yield [each.removesuffix(",") for each in assets], stretch
            assets, stretch = [row[start : row.index(",", start) + 1] for row in rows], {}
        stretch[last := time] = rows
    yield [each.removesuffix(",") for each in assets], stretch


class Market:
    """A line's cells are split apart only when a slice asks for them."""

    def __init__(self, text: Text) -> None:
        self._fields = list(map(Field, text.names[len(_KEYS) :]))
        self._times = defaultdict[str, list[int]](list)
        self._lines = defaultdict[str, list[str]](list)
        # Unpacking and checking are half the work.
        with forked(partial(_checked, text)) as blocks:
            lines = chain.from_iterable(block.decode().split("\n") for block in blocks)
            for assets, stretch in _stretches(lines):
                provided(len(set(assets)) == len(assets), "one row for an asset and time")
                for asset, own in zip(assets, zip(*stretch.values(), strict=True), strict=True):
                    self._times[asset] += stretch
                    self._lines[asset] += own
        provided(all(map(is_always_its_id, self._lines)), "assets under their ids")
        self.rows = sum(map(len, self._lines.values()))

    def span(self) -> tuple[int, int]:
        times = self._times.values()
        return min(each[0] for each in times), max(each[-1] for each in times)

    def priced(self) -> set[str]:
        if Field.PRICE not in self._fields:
            return set()
        place, rows = len(_KEYS) + self._fields.index(Field.PRICE), self._lines.items()
        return {asset for asset, lines in rows if any(line.split(",")[place] for line in lines)}

    def cuts(self, rows: int) -> list[int]:
        """Times that have about so many rows between them."""
        # A sample is enough, and is quicker to sort.
        every = max(rows // (10 * len(self._times)), 1)
        sample = sorted(time for times in self._times.values() for time in times[::every])
        return sample[rows // every :: rows // every]

    def series(self, after: int, until: int, needs: RowFilter) -> Iterator[Series]:
        width = len(_KEYS) + len(self._fields)
        # Most assets have the same times, which are then sent and kept once.
        known: dict[Sequence[int], Sequence[int]] = {}
        for asset, all_times in self._times.items():
            rows = slice(bisect_right(all_times, after), bisect_right(all_times, until))
            times = known.setdefault(key := tuple(all_times[rows]), key)
            cells = ",".join(self._lines[asset][rows]).split(",")
            for place, field in enumerate(self._fields, len(_KEYS)):
                yield from stated(asset, field, times, cells[place::width], needs)
