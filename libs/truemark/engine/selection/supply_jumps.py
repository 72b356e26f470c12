"""Gross errors in a supply: one that jumps within a day is held at its last good value.

Older observations are thinned to one a day, so jumps are noted as their rows arrive. Each index
then judges them by its own factor, redenominations and releases.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from decimal import Decimal
from operator import attrgetter, sub

from msgspec import Struct

from truemark.engine.decimals import factor_between
from truemark.engine.directives import Event
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY
from truemark.engine.plan import Plan
from truemark.engine.rulebook.document import MIN_GROSS_ERROR_FACTOR
from truemark.engine.step_series import Observation, StepSeries

LONGEST_HOLD = DAY
GUARDED_FIELDS = frozenset(Field) - {Field.PRICE, Field.VOLUME_24H, Field.FLOAT_DEDUCTION}


class Jump(Struct, frozen=True):
    """Two observations in a row, under a day apart, that some rulebook may find too far apart."""

    before: Observation
    time: int
    value: Decimal


def jumps_in(series: StepSeries, first: int, last: int) -> Iterator[Jump]:
    """Those into and out of the rows from `first` to `last`. A supply of nothing is no row."""
    start = max(bisect_left(series.times, first) - 1, 0)
    while start and series.values[start] <= 0:
        start -= 1
    rows = slice(start, bisect_right(series.times, last) + 1)
    times = series.times[rows]
    if min(map(sub, times[1:], times), default=DAY) >= DAY:
        return
    before = None
    for time, value in zip(times, series.values[rows], strict=True):
        if value <= 0:
            continue
        if before and time - before[0] < DAY and _apart(before[1], value, MIN_GROSS_ERROR_FACTOR):
            yield Jump(before, time, value)
        before = time, value


class SupplyHold:
    """One index's view of one asset's jumps, for a rulebook with this `factor`."""

    def __init__(self, plan: Plan, asset: str, factor: Decimal) -> None:
        self._plan = plan
        self._asset = asset
        self._factor = factor
        # The last good observation while one is held, and when the present value began.
        self._good: Observation | None = None
        self._since = 0

    def good(self, jumps: Sequence[Jump], latest: Observation, at: int) -> Observation | None:
        """The observation that stands in for the latest one, if that is held."""
        end = start = bisect_right(jumps, at, key=attrgetter("time"))
        following = at
        while start and following - jumps[start - 1].time < LONGEST_HOLD:
            start -= 1
            following = jumps[start].time
        self._good = None
        for jump in jumps[start:end]:
            self._see(jump.before, jump.time - 1)
            was_held = self._good is not None
            self._see((jump.time, jump.value), jump.time - 1)
            has_returned = was_held and self._good is None
            if not has_returned and self._is_gross(jump):
                self._good, self._since = self._good or jump.before, jump.time
        self._see(latest, at)
        return self._good

    def _see(self, row: Observation, at: int) -> None:
        """A hold ends when the supply returns, is released, or has stood for a day."""
        if (good := self._good) is None:
            return
        released = self._plan.last_given(Event.RELEASE_SUPPLY, at, self._asset)
        has_returned = row[1] > 0 and not self._is_apart(good, row, good[0])
        if has_returned or released >= self._since or at >= self._since + LONGEST_HOLD:
            self._good = None

    def _is_gross(self, jump: Jump) -> bool:
        """A source may take up to a day to follow a redenomination."""
        after, then = (jump.time, jump.value), jump.before[0]
        return all(self._is_apart(jump.before, after, coins) for coins in (then, then - DAY))

    def _is_apart(self, old: Observation, new: Observation, old_coins: int) -> bool:
        ratio = self._plan.coins_per_old(self._asset, old_coins, new[0])
        return _apart(old[1] * ratio, new[1], self._factor)


def _apart(one: Decimal, other: Decimal, factor: Decimal | int) -> bool:
    return factor_between(one, other) > factor
