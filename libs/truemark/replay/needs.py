"""The part of a dataset that can bear on one index, for a run whose log is not kept."""

from truemark.engine.fx import PIVOTS
from truemark.engine.plan import Plan, Span
from truemark.engine.rulebook import Rulebook
from truemark.engine.selection import supply
from truemark.formats.source import Needs, Outline


def needs_of(rulebook: Rulebook, data: Outline) -> Needs:
    """The rulebook has its first and last close set."""
    reviews = None
    # A fork has its branches assessed between reviews.
    if supply.is_read_only_at_reviews(rulebook) and not data.directives:
        plan = Plan(rulebook)
        rebalances = plan.rebalances(Span(plan.start, plan.end))
        reviews = sorted([plan.start, *(each.review for each in rebalances)])
    # Rates lead from the prices' currency to the index's.
    ends = {rulebook.price.quote, rulebook.currency}
    return Needs(reviews, [*ends, *PIVOTS] if len(ends) > 1 else [])
