"""The data that can bear on one index."""

from truemark.engine.fx import PIVOTS
from truemark.engine.instants import DAY, Span
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.engine.selection import supply
from truemark.replay.row_filter import RowFilter


def history_needed(rulebook: Rulebook) -> int:
    """How far back its first review reads market data."""
    rules = rulebook.eligibility
    shares = (rules.coins_traded, rules.selected_venue_share, rules.largest_venue_share)
    limits = (rules.daily_volume, rules.market_cap, *shares)
    periods = [(limit.days + 1) * DAY for limit in limits if limit]
    return max([rulebook.weight_inputs.look_back, *periods])


def needs_of(rulebook: Rulebook, *, has_events: bool) -> RowFilter:
    """For a run whose log is not kept. The rulebook has its first and last close set."""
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
