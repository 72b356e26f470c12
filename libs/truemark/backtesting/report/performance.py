"""The report's opening: return and risk, from the levels as they were published."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import TypeVar

from markupsafe import Markup

from truemark.backtesting.report.tables import Column, ReportTable
from truemark.engine.decimals import ZERO, total
from truemark.engine.instants import DAY
from truemark.engine.results import Level
from truemark.engine.rulebook import Rulebook
from truemark.pages import axes
from truemark.pages.charts import ChartSeries, Span, line_chart, thinned
from truemark.pages.formatting import NONE, TimeFormat, change, fixed, percent

YEAR = 365 * DAY

# A time and its level.
Value = tuple[int, Decimal]

_Period = TypeVar("_Period", bound=Hashable)


@dataclass(frozen=True)
class Drawdown:
    """A fall from a high to the lowest level before that high is reached again."""

    peak: Value
    trough: Value
    # When the peak was reached again.
    recovered: int | None

    @property
    def depth(self) -> Decimal:
        return self.trough[1] / self.peak[1] - 1


class Overview:
    """The figures, charts and tables that follow from a run's levels alone."""

    def __init__(self, rulebook: Rulebook, levels: Sequence[Level], clock: TimeFormat) -> None:
        self.closes = [each for each in levels if each.is_close]
        self.closes_a_year = 365 if rulebook.schedule.days == "every" else 252
        self.has_ticks = len(self.closes) < len(levels)
        self.values = _values(levels)
        self._levels = levels
        self._clock = clock
        self._places = rulebook.level.places
        self._when = clock.moment if self.has_ticks else clock.day
        self._falls = sorted(_drawdowns(self.values), key=lambda fall: fall.depth)

    def headlines(self) -> list[tuple[str, str, str]]:
        """Each figure's name, value and footnote."""
        first, last = self.values[0], self.values[-1]
        yearly = yearly_return(first, last)
        deviation = volatility(self.closes, self.closes_a_year)
        worst = self._falls[0] if self._falls else None
        return [
            ("First level", fixed(first[1], self._places), self._when(first[0])),
            ("Last level", fixed(last[1], self._places), self._when(last[0])),
            (
                "Return",
                change(growth(first[1], last[1])),
                "over the whole run" if yearly is None else f"{change(yearly)} a year",
            ),
            (
                "Volatility",
                percent(deviation),
                "too few returns" if deviation is None else "annualised",
            ),
            (
                "Worst drawdown",
                percent(worst.depth if worst else Decimal(0)),
                f"at {self._when(worst.trough[0])}" if worst else "never below a high",
            ),
        ]

    def level_charts(self, x: axes.TimeAxis, gaps: Sequence[Span]) -> dict[str, Markup]:
        """By scale. A logarithmic one is offered where it would look different."""
        heights = [None if each.level is None else float(each.level) for each in self._levels]
        kept = thinned(heights)
        series = ChartSeries(
            "Level",
            [heights[place] for place in kept],
            [self._level_text(self._levels[place]) for place in kept],
        )
        known = [value for value in series.values if value is not None]
        low, high = min(known), max(known)
        scales = {"Linear": axes.linear(low, high)}
        if 0 < 3 * low < high:
            scales["Logarithmic"] = axes.logarithmic(low, high)
        times = [self._levels[place].time for place in kept]
        labels = [self._when(time) for time in times]
        return {
            name: line_chart(x, y, times, labels, series, shaded=gaps) for name, y in scales.items()
        }

    def drawdown_chart(self, x: axes.TimeAxis) -> Markup:
        levels = [each.level for each in self._levels]
        peaks = list(accumulate((max(level or ZERO, ZERO) for level in levels), max))
        depths = [
            None if level is None else float(level / peak) * 100 - 100 if peak > 0 else 0
            for level, peak in zip(levels, peaks, strict=True)
        ]
        kept = thinned(depths)
        series = ChartSeries(
            "Below the high",
            [depths[place] for place in kept],
            [percent(growth(peaks[place], levels[place])) for place in kept],
            "loss",
        )
        y = axes.linear(min(-1, *(depth or 0 for depth in series.values)), 0, "%")
        times = [self._levels[place].time for place in kept]
        return line_chart(x, y, times, [self._when(time) for time in times], series, fill_to=0)

    def deepest(self) -> ReportTable:
        falls, when, date = self._falls[:5], self._when, self._clock.date
        days = [(date(f.recovered or self.values[-1][0]) - date(f.peak[0])).days for f in falls]
        recoveries = [when(f.recovered) if f.recovered else "not yet" for f in falls]
        columns = [
            Column("Peak", "name", [when(f.peak[0]) for f in falls]),
            Column("Trough", "name", [when(f.trough[0]) for f in falls]),
            Column("Recovered", "name", recoveries),
            Column("Depth", "figure", [percent(f.depth) for f in falls]),
            Column("Peak level", "figure", [fixed(f.peak[1], self._places) for f in falls]),
            Column("Trough level", "figure", [fixed(f.trough[1], self._places) for f in falls]),
            Column("Days below", "figure", [f"{count:,}" for count in days]),
        ]
        return ReportTable(columns)

    def monthly(self) -> ReportTable:
        closes, date = _values(self.closes), self._clock.date
        months = period_returns(closes, lambda t: (date(t).year, date(t).month))
        years = period_returns(closes, lambda t: date(t).year)
        columns = [
            Column("Year", "name", [str(year) for year in years]),
            Column("Total", "change", [change(whole, 1) for whole in years.values()]),
        ]
        for n, name in enumerate(axes.MONTHS, 1):
            cells = [change(months[year, n], 1) if (year, n) in months else "" for year in years]
            columns.append(Column(name, "change", cells))
        return ReportTable(columns)

    def _level_text(self, level: Level) -> str:
        text = fixed(level.level, self._places)
        return text if level.status == "ok" else f"{text} ({level.status})".removeprefix(f"{NONE} ")


def _values(levels: Sequence[Level]) -> list[Value]:
    return [(each.time, each.level) for each in levels if each.level is not None]


def growth(before: Decimal | None, after: Decimal | None) -> Decimal | None:
    """A tiny price can be published as 0.00, and nothing is a return on that."""
    return None if before is None or after is None or before <= 0 else after / before - 1


def yearly_return(first: Value, last: Value) -> Decimal | None:
    """Compounded. Less than a year is not stretched to one."""
    span, gain = last[0] - first[0], growth(first[1], last[1])
    if span < YEAR or gain is None or gain < -1:
        return None
    return (1 + gain) ** (Decimal(YEAR) / span) - 1


def volatility(closes: Sequence[Level], closes_a_year: int) -> Decimal | None:
    """The sample deviation of close-to-close returns. None is taken across a missing close."""
    steps = (growth(before.level, after.level) for before, after in pairwise(closes))
    returns = [step for step in steps if step is not None]
    if len(returns) < 2:
        return None
    mean = total(returns) / len(returns)
    variance = total((each - mean) * (each - mean) for each in returns) / (len(returns) - 1)
    return (variance * closes_a_year).sqrt()


def _drawdowns(series: Sequence[Value]) -> Iterator[Drawdown]:
    """Every fall from a high."""
    if not series:
        return
    peak = trough = series[0]
    for value in series:
        if value[1] >= peak[1]:
            if trough is not peak and peak[1] > 0:
                yield Drawdown(peak, trough, value[0])
            peak = trough = value
        elif value[1] < trough[1]:
            trough = value
    if trough is not peak and peak[1] > 0:
        yield Drawdown(peak, trough, None)


def period_returns(
    closes: Sequence[Value], period_of: Callable[[int], _Period]
) -> dict[_Period, Decimal | None]:
    """From the last close before each period, or the run's first, to the period's last."""
    ends = {period_of(time): level for time, level in closes[1:]}
    starts = [level for _, level in closes[:1]] + list(ends.values())
    return {
        period: growth(start, end)
        for (period, end), start in zip(ends.items(), starts, strict=False)
    }
