"""The rebalance rule `month-end`."""

from datetime import time
from functools import partial
from typing import Annotated

from truemark.engine.rebalance_rules.base import (
    ALL_MONTHS,
    Months,
    NthDay,
    Rebalance,
    Rule,
    in_months,
)
from truemark.engine.section import doc, require
from truemark.engine.valuations import Valuations


class MonthEnd(Rule, frozen=True, kw_only=True, tag="month-end"):
    """Business days counted back from the month's end. The last one is 1."""

    review: Annotated[NthDay, doc("Reviewed at this day's close.")]
    announcement: Annotated[NthDay | None, doc("Announced on this day.")] = None
    announcement_time: time = time(23)
    effect: Annotated[NthDay, doc("Effective after this day's close.")] = 1
    months: Months = ALL_MONTHS

    def __post_init__(self) -> None:
        require(
            self.review >= (self.announcement or self.effect) >= self.effect,
            "days count back from the month's end, so review >= announcement >= effect",
        )

    def describe(self) -> str:
        review = f"reviewed on business day {self.review} from the month's end"
        return in_months(f"{review}, in effect on day {self.effect}", self.months)

    def rebalances_in(self, year: int, valuations: Valuations) -> list[Rebalance]:
        return [self._rebalance(year, month, valuations) for month in sorted(set(self.months))]

    def _rebalance(self, year: int, month: int, valuations: Valuations) -> Rebalance:
        day = partial(valuations.calendar.nth_last, year, month)
        review, effect = (valuations.close_on(day(n)) for n in (self.review, self.effect))
        if self.announcement is None:
            return Rebalance(review, effect)
        announcement = valuations.instant(day(self.announcement), self.announcement_time)
        return Rebalance(review, effect, announcement)
