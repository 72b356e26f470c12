"""Scales for charts. A position is a fraction of the plot, from the left or from the top."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import count
from math import ceil, floor, log10

from truemark.engine.instants import DAY, HOUR, MINUTE, ceil_to, local_instant
from truemark.pages.formatting import TimeFormat

Ticks = list[tuple[float, str]]

_MOST_TICKS = 8
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_CLOCK_STEPS = (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 3 * HOUR)


@dataclass(frozen=True)
class TimeAxis:
    """A chart's horizontal scale, from one instant to another, labelled in local time."""

    first: int
    last: int
    clock: TimeFormat

    def at(self, instant: int) -> float:
        return (instant - self.first) / (self.last - self.first) if self.last > self.first else 0.5

    def ticks(self) -> Ticks:
        marks = [(t, label) for t, label in self._marks() if self.first <= t <= self.last]
        marks = marks or [(self.first, self.clock.day(self.first))]
        return [(self.at(instant), label) for instant, label in marks]

    def _marks(self) -> Iterator[tuple[int, str]]:
        least = (self.last - self.first) / _MOST_TICKS
        if not least:
            return
        if self.last - self.first < DAY - HOUR:
            step = next(step for step in _CLOCK_STEPS if step >= least)
            for instant in range(ceil_to(self.first, step), self.last + 1, step):
                local = self.clock.local(instant)
                yield instant, _day(local) if local.time() == time() else f"{local:%H:%M}"
            return
        # At the first point's time of day, so that a close stands above its own date.
        at = self.clock.local(self.first).time()
        for day, label in self._days(least / DAY):
            yield local_instant(day, at, self.clock.timezone), label

    def _days(self, least: float) -> Iterator[tuple[date, str]]:
        first, last = self.clock.date(self.first), self.clock.date(self.last)
        if step := next((step for step in (1, 2, 7, 14) if step >= least), None):
            for offset in range(0, (last - first).days + 1, step):
                yield (day := first + timedelta(offset)), _day(day)
            return
        months = next(n for n in (1, 2, 3, 6, 12, 24, 60, 120, 600) if n * 30.5 >= least)
        for number in range(ceil_to(first.year * 12, months), last.year * 12 + 12, months):
            year, month = divmod(number, 12)
            yield date(year, month + 1, 1), MONTHS[month] if month else str(year)


def _day(day: date) -> str:
    return f"{day.day} {MONTHS[day.month - 1]}"


@dataclass(frozen=True)
class ValueAxis:
    """A chart's vertical scale. `linear` and `logarithmic` make one with round marks."""

    low: float
    high: float
    marks: Ticks
    logarithmic: bool = False

    def at(self, value: float) -> float:
        if self.logarithmic:
            return log10(self.high / value) / log10(self.high / self.low)
        return (self.high - value) / (self.high - self.low)

    def ticks(self) -> Ticks:
        return [(self.at(value), label) for value, label in self.marks]


def linear(low: float, high: float, unit: str = "") -> ValueAxis:
    """Widened to round values, about five steps apart."""
    if high - low <= abs(high) * 1e-12:
        low, high = (low - abs(low) / 100, high + abs(high) / 100) if high else (0, 1)
    power = floor(log10((high - low) / 5))
    step = next(n * 10.0**power for n in (1, 2, 5, 10) if n * 10.0**power * 6 >= high - low)
    # The margin keeps a float's last bit from adding an empty step.
    steps = range(floor(low / step + 1e-9), ceil(high / step - 1e-9) + 1)
    marks = [(n * step, _label(n * step, step) + unit) for n in steps]
    return ValueAxis(marks[0][0], marks[-1][0], marks)


def logarithmic(low: float, high: float) -> ValueAxis:
    """For 0 < low < high."""
    decades = log10(high / low)
    leads = (1, 2, 5) if decades <= 2.5 else (1, 3) if decades <= 4 else (1,)
    values: list[float] = []
    for power in count(floor(log10(low)), ceil(decades / _MOST_TICKS)):
        values += (lead * 10.0**power for lead in leads)
        if values[-1] >= high:
            break
    bottom = max((value for value in values if value <= low), default=values[0])
    top = min(value for value in values if value >= high)
    marks = [(value, _label(value, value)) for value in values if bottom <= value <= top]
    return ValueAxis(bottom, top, marks, logarithmic=True)


def _label(value: float, step: float) -> str:
    return f"{value:z,.{max(0, -floor(log10(step) + 1e-9))}f}".replace("-", "−")
