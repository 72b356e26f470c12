"""One file of market data in Truemark's own layout."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from truemark.engine.inputs import Field
from truemark.formats.declining import provided
from truemark.formats.plain.cells import ASSET, NUMBER, Shapes, columns_with_zero, instant
from truemark.formats.plain.text import checked
from truemark.formats.spelled import Series, stated
from truemark.register import is_always_its_id

_KEYS = ["time", "asset"]


def is_market(names: list[str]) -> bool:
    return names[:2] == _KEYS and 0 < len(names) - 2 == len({*Field} & {*names[2:]})


def _shapes(fields: int) -> Shapes:
    return Shapes(rb"[^,]+,%s(?!,*$)(?:,(?:%s)?){%d}" % (ASSET, NUMBER, fields))


def _check(names: list[str], shapes: Shapes, block: bytes) -> None:
    shapes.check(block)
    zeros = [names[place] for place in columns_with_zero(block)]
    provided(Field.PRICE not in zeros, "no price of zero")


def _in_order(rows: dict[int, str], times: list[int]) -> list[str]:
    return list(rows.values() if list(rows) == times else map(rows.__getitem__, times))


class _Instants(dict[str, int]):
    def __missing__(self, text: str) -> int:
        return self.setdefault(text, instant(text))


class Market:
    """A row's values stay one text until a slice asks for them."""

    def __init__(self, names: list[str], blocks: Iterable[bytes]) -> None:
        self._fields = list(map(Field, names[len(_KEYS) :]))
        self.rows, instants = 0, _Instants()
        assets = defaultdict[str, dict[int, str]](dict)
        for lines in checked(blocks, partial(_check, names, _shapes(len(self._fields)))):
            self.rows += len(lines)
            for line in lines:
                time, asset, values = line.split(",", 2)
                assets[asset][instants[time]] = values
        provided(0 < self.rows == sum(map(len, assets.values())), "one row for an asset and time")
        provided(all(map(is_always_its_id, assets)), "assets under their ids")
        self._times = {asset: sorted(rows) for asset, rows in assets.items()}
        self._values = {asset: _in_order(assets[asset], self._times[asset]) for asset in assets}

    def span(self) -> tuple[int, int]:
        times = self._times.values()
        return min(each[0] for each in times), max(each[-1] for each in times)

    def priced(self) -> set[str]:
        if Field.PRICE not in self._fields:
            return set()
        place = self._fields.index(Field.PRICE)
        return {
            asset
            for asset, rows in self._values.items()
            if any(values.split(",")[place] for values in rows)
        }

    def cuts(self, rows: int) -> list[int]:
        """Times that have about so many rows between them."""
        # A sample is enough, and is quicker to sort.
        every = max(rows // (10 * len(self._times)), 1)
        sample = sorted(time for times in self._times.values() for time in times[::every])
        return sample[rows // every :: rows // every]

    def series(self, after: int, until: int, supplies_at: Sequence[int] | None) -> Iterator[Series]:
        width = len(self._fields)
        # Most assets have the same times, which are then sent and kept once.
        known: dict[Sequence[int], Sequence[int]] = {}
        for asset, all_times in self._times.items():
            rows = slice(bisect_right(all_times, after), bisect_right(all_times, until))
            times = known.setdefault(key := tuple(all_times[rows]), key)
            cells = ",".join(self._values[asset][rows]).split(",")
            for place, field in enumerate(self._fields):
                yield from stated(asset, field, times, cells[place::width], supplies_at)
