"""The rebalance rule `daily`."""

from datetime import date

from truemark.engine.rebalance_rules.base import Rebalance, Rule
from truemark.engine.valuations import Valuations


class Daily(Rule, frozen=True, kw_only=True, tag="daily"):
    """Reviewed at each close, and effective after it."""

    is_daily = True

    def describe(self) -> str:
        return "after each close"

    def rebalances_in(self, year: int, valuations: Valuations) -> list[Rebalance]:
        after, until = (valuations.close_on(date(each, 12, 31)) for each in (year - 1, year))
        return [Rebalance(close, close) for close in valuations.closes(after, until)]
