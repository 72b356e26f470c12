"""The rebalance rule `dates`."""

from datetime import date
from typing import Annotated

from msgspec import Meta

from truemark.engine.rebalance_rules.base import Rebalance, Rule
from truemark.engine.section import MonthDay, doc
from truemark.engine.valuations import Valuations


class OnDates(Rule, frozen=True, kw_only=True, tag="dates"):
    """Reviewed at the close of set days of the year, or of the next business day."""

    dates: Annotated[tuple[MonthDay, ...], Meta(min_length=1), doc("Review days, as MM-DD.")]
    effect_after: Annotated[
        int, Meta(ge=0, le=20), doc("Business days from the review to the effect.")
    ] = 0

    def __post_init__(self) -> None:
        for day in self.dates:
            try:
                date.fromisoformat(f"2001-{day}")
            except ValueError:
                raise ValueError(f"{day} is not a day of every year") from None

    def describe(self) -> str:
        days = ", ".join(self.dates)
        return f"reviewed on {days}; in effect {self.effect_after} business days later"

    def rebalances_in(self, year: int, valuations: Valuations) -> list[Rebalance]:
        following, close_on = valuations.calendar.following, valuations.close_on
        reviews = {following(date.fromisoformat(f"{year}-{day}")) for day in self.dates}
        return [
            Rebalance(close_on(day), close_on(following(day, self.effect_after)))
            for day in sorted(reviews)
        ]
