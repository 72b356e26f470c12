"""Return and risk, from the levels as they were published."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import TypeVar

from truemark.engine.decimals import total
from truemark.engine.instants import DAY
from truemark.engine.results import Level

YEAR = 365 * DAY

# A time and its level.
Value = tuple[int, Decimal]

_Period = TypeVar("_Period", bound=Hashable)


@dataclass(frozen=True)
class Drawdown:
    peak: Value
    trough: Value
    # When the peak was reached again.
    recovered: int | None

    @property
    def depth(self) -> Decimal:
        return self.trough[1] / self.peak[1] - 1


def values(levels: Sequence[Level]) -> list[Value]:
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


def drawdowns(series: Sequence[Value]) -> list[Drawdown]:
    """Every fall from a high, the deepest first."""
    return sorted(_falls(series), key=lambda fall: fall.depth) if series else []


def _falls(series: Sequence[Value]) -> Iterator[Drawdown]:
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
