"""Leaving out the market data that a run cannot read."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

from truemark.engine.inputs import Field
from truemark.readers.spelled import Series

_NOT_SUPPLIES = (Field.PRICE, Field.VOLUME_24H)


@dataclass(frozen=True)
class RowFilter:
    """Which rows can bear on a run. None is all."""

    # Of earlier market data, only a series' first and last value count.
    since: int | None = None
    # The instants at which supplies are read, in order.
    supplies_at: Sequence[int] | None = None
    currencies: Sequence[str] | None = None


EVERYTHING = RowFilter()


def stated(
    asset: str, field: Field, times: Sequence[int], cells: list[str], needs: RowFilter
) -> Iterator[Series]:
    """The cells that are needed and not blank, if any.

    The first value stays, since it may date its asset. So does the last, which may stand later.
    """
    if not any(cells):
        return
    if not all(cells):
        times, cells = list(compress(times, cells)), list(filter(None, cells))
    if needs.since is not None and (last_old := bisect_left(times, needs.since) - 1) > 1:
        times, cells = [times[0], *times[last_old:]], [cells[0], *cells[last_old:]]
    if (instants := needs.supplies_at) is not None and field not in _NOT_SUPPLIES:
        first, stop = (bisect_left(instants, time) for time in (times[0], times[-1]))
        standing = {bisect_right(times, at) - 1 for at in instants[first:stop]}
        kept = sorted({0, *standing, len(times) - 1})
        times, cells = [times[row] for row in kept], [cells[row] for row in kept]
    yield asset, field, times, ",".join(cells)
