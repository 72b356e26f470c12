"""The rebalance rule `random-window`: an instant that nobody can foresee and anybody can check."""

from datetime import time
from functools import partial
from hashlib import sha256
from typing import Annotated

from truemark.engine.instants import DAY, HOUR, Duration, ceil_to
from truemark.engine.rebalance_rules.base import (
    ALL_MONTHS,
    Months,
    NthDay,
    Rebalance,
    Rule,
    in_months,
)
from truemark.engine.section import doc, lasting, require
from truemark.engine.valuations import Valuations


class RandomWindow(Rule, frozen=True, kw_only=True, tag="random-window"):
    """A committed random tick near a set time, reviewed as of the window's start."""

    business_day: Annotated[NthDay, doc("The business day of the window's middle.")] = 1
    at: Annotated[time, doc("The middle: the instant when there is no secret.")] = time(12)
    either_side: Duration = lasting(24 * HOUR)
    disclosure_day: Annotated[NthDay, doc("The business day of public disclosure.")] = 2
    disclosure_time: time = time(16, 30)
    months: Months = ALL_MONTHS

    is_random = True

    def __post_init__(self) -> None:
        require(self.either_side <= 7 * DAY, "either_side must be at most 7d")

    def describe(self) -> str:
        middle = f"{self.at:%H:%M} on business day {self.business_day}"
        return in_months(f"a random tick within {self.either_side} of {middle}", self.months)

    def rebalances_in(self, year: int, valuations: Valuations) -> list[Rebalance]:
        return [self._window(year, month, valuations) for month in sorted(set(self.months))]

    def _window(self, year: int, month: int, valuations: Valuations) -> Rebalance:
        assert valuations.tick is not None
        day = partial(valuations.calendar.nth, year, month)
        middle = valuations.instant(day(self.business_day), self.at)
        effect = valuations.next_valuation(middle)
        end = valuations.next_valuation(middle + self.either_side)
        return Rebalance(
            # With long ticks, a close can come before the window's first tick.
            review=min(ceil_to(middle - self.either_side, valuations.tick), effect),
            effect=effect,
            disclosure=max(valuations.instant(day(self.disclosure_day), self.disclosure_time), end),
            window_end=end,
        )


def commitment_to(secret: str) -> str:
    return sha256(secret.encode()).hexdigest()


def drawn_instant(secret: str, start: int, end: int, tick: int) -> int:
    """One of the ticks from `start` to `end`. The prefix keeps it apart from the commitment."""
    draw = int(sha256(f"instant {secret}".encode()).hexdigest(), 16)
    return start + draw % ((end - start) // tick + 1) * tick
