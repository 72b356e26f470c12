"""Leaving out of a backtest's log the market data and FX rates that cannot affect its index.

This only saves time. A log that is kept, such as a replay's through the services, has every row.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

from truemark.engine.fx import PIVOTS
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY, Span
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.engine.selection import supply

_NOT_SUPPLIES = (Field.PRICE, Field.VOLUME_24H)


@dataclass(frozen=True)
class RowFilter:
    """Which rows can affect a run. A limit that is None lets every row pass."""

    # Of the market data before this time, only a series' first and last value count.
    since: int | None = None
    # The instants at which supplies are read, in order.
    supplies_at: Sequence[int] | None = None
    # An FX rate counts if both of its currencies are among these.
    currencies: Sequence[str] | None = None

    def observations(
        self, field: Field, times: Sequence[int], cells: Sequence[str | None]
    ) -> tuple[list[int], list[str]]:
        """The times and values of one series that are not blank and pass the filter.

        The first value always stays, since it may give the asset's age. So does the last, since
        it may still be the latest one at a later review.
        """
        times, values = list(compress(times, cells)), list(filter(None, cells))
        if self.since is not None and (last_old := bisect_left(times, self.since) - 1) > 1:
            del times[1:last_old], values[1:last_old]
        if times and self.supplies_at is not None and field not in _NOT_SUPPLIES:
            first, stop = (bisect_left(self.supplies_at, time) for time in (times[0], times[-1]))
            latest = {bisect_right(times, at) - 1 for at in self.supplies_at[first:stop]}
            kept = sorted({0, *latest, len(times) - 1})
            return [times[row] for row in kept], [values[row] for row in kept]
        return times, values


EVERYTHING = RowFilter()


def history_needed(rulebook: Rulebook) -> int:
    """How far back an index's first review reads market data."""
    rules = rulebook.eligibility
    shares = (rules.coins_traded, rules.selected_venue_share, rules.largest_venue_share)
    limits = (rules.daily_volume, rules.market_cap, *shares)
    periods = [(limit.days + 1) * DAY for limit in limits if limit]
    return max([rulebook.weight_inputs.look_back, *periods])


def row_filter_for(rulebook: Rulebook, *, has_events: bool) -> RowFilter:
    """The filter for one index, whose rulebook has its first and last close set."""
    plan, since, reviews = Plan(rulebook), None, None
    # A fixing, and a mean of closes, take a price of any age.
    if not rulebook.is_fixing and rulebook.weight_inputs.closes == 1:
        since = plan.start - max(history_needed(rulebook), rulebook.eligibility.max_data_age)
    # A fork has its branches assessed between reviews.
    if supply.is_read_only_at_reviews(rulebook) and not has_events:
        rebalances = plan.rebalances(Span(plan.start, plan.end))
        reviews = sorted([plan.start, *(each.review for each in rebalances)])
    # Rates lead from the prices' currency to the index's.
    ends = {rulebook.price.quote, rulebook.currency}
    return RowFilter(since, reviews, [*ends, *PIVOTS] if len(ends) > 1 else [])
