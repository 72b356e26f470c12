"""Running volume at the end of each tick, so that a day's volume needs no day of trades."""

from bisect import bisect_left, bisect_right
from decimal import Decimal

from msgspec import Struct, field, msgpack

from truemark.engine.decimals import ZERO

PAGE_TICKS = 32

_Ticks = tuple[list[int], list[Decimal]]


class _Page(Struct, frozen=True, array_like=True):
    """Older ticks, in a sixth of the memory."""

    first: int
    data: bytes

    def ticks(self) -> _Ticks:
        ticks: _Ticks = msgpack.decode(self.data, type=_Ticks)
        return ticks


class VolumeLedger(Struct):
    """One market's running total of coins traded. A period's volume is a difference of two."""

    pages: list[_Page] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)
    totals: list[Decimal] = field(default_factory=list)
    forgotten: Decimal = ZERO

    def add(self, end: int, volume: Decimal) -> None:
        while self.pages and end < self.ends[0]:
            self.ends[:0], self.totals[:0] = self.pages.pop().ticks()
        place = bisect_left(self.ends, end)
        if place == len(self.ends) or self.ends[place] != end:
            self.totals.insert(place, self._total_at(end))
            self.ends.insert(place, end)
        self.totals[place:] = [running + volume for running in self.totals[place:]]
        while len(self.ends) >= 2 * PAGE_TICKS:
            ticks = self.ends[:PAGE_TICKS], self.totals[:PAGE_TICKS]
            self.pages.append(_Page(self.ends[0], msgpack.encode(ticks)))
            del self.ends[:PAGE_TICKS], self.totals[:PAGE_TICKS]

    def between(self, start: int, end: int) -> Decimal:
        """The volume in [start, end), both of which are ticks."""
        return self._total_at(end) - self._total_at(start)

    def forget_before(self, instant: int) -> None:
        """Only whole pages go."""
        if (whole := self._pages_begun(instant) - 1) > 0:
            self.forgotten = self.pages[whole - 1].ticks()[1][-1]
            del self.pages[:whole]

    def _total_at(self, instant: int) -> Decimal:
        ends, totals = self.ends, self.totals
        if ends and instant < ends[0] and (begun := self._pages_begun(instant)):
            ends, totals = self.pages[begun - 1].ticks()
        place = bisect_right(ends, instant)
        return totals[place - 1] if place else self.forgotten

    def _pages_begun(self, instant: int) -> int:
        return bisect_right(self.pages, instant, key=lambda page: page.first)
