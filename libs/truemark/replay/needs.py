"""The part of a dataset that can bear on one index, for a run whose log is not kept."""

from dataclasses import replace

import polars as pl

from truemark.engine.fx import PIVOTS
from truemark.engine.inputs import Field
from truemark.engine.plan import Plan, Span
from truemark.engine.rulebook import Rulebook
from truemark.engine.selection import supply
from truemark.formats.dataset import Dataset, fields_of


def needed(dataset: Dataset, rulebook: Rulebook) -> Dataset:
    """The rulebook has its first and last close set."""
    market = dataset.market
    # A fork has its branches assessed between reviews.
    if supply.is_read_only_at_reviews(rulebook) and not dataset.directives:
        market = _with_supplies_at_reviews(market, Plan(rulebook))
    return replace(dataset, market=market, fx=_rates(dataset.fx, rulebook))


def _with_supplies_at_reviews(market: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    """Of each supply, the last value up to each review. An asset keeps the row that dates it."""
    rebalances = plan.rebalances(Span(plan.start, plan.end))
    reviews = pl.Series(sorted([plan.start, *(each.review for each in rebalances)]))
    supplies = [name for name in fields_of(market) if name not in (Field.PRICE, Field.VOLUME_24H)]
    # Numbers are quicker to tell apart than names.
    assets = market["asset"].cast(pl.Categorical).to_physical().cast(pl.Int64)
    periods = assets * (len(reviews) + 1) + reviews.search_sorted(market["time"])
    is_first = assets.is_first_distinct()
    return market.with_columns(
        pl.when(
            is_first | pl.when(market[name].is_not_null()).then(periods).is_last_distinct()
        ).then(name)
        for name in supplies
    )


def _rates(fx: pl.DataFrame, rulebook: Rulebook) -> pl.DataFrame:
    """Those that lead from the prices' currency to the index's."""
    ends = {rulebook.price.quote, rulebook.currency}
    if len(ends) == 1:
        return fx.clear()
    currencies = [*ends, *PIVOTS]
    return fx.filter(pl.col("base").is_in(currencies), pl.col("quote").is_in(currencies))
