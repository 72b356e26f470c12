"""A rulebook in words, one line per part."""

from collections.abc import Iterator
from decimal import Decimal

from truemark.engine.decimals import percent, plain
from truemark.engine.rulebook import Rulebook, basket, levels
from truemark.engine.valuations import Schedule
from truemark.engine.weightings.base import SUPPLY_NAMES


def summary(rulebook: Rulebook) -> dict[str, str]:
    lines = {
        "Valued": _schedule(rulebook.schedule),
        "Prices": rulebook.price.describe(),
        "Level": f"{_level(rulebook.level)}; in {rulebook.currency}",
    }
    if span := "; ".join(_span(rulebook)):
        lines["Runs"] = span
    safeguards = {"Guards": _guards(rulebook), "Committee": _committee(rulebook)}
    last = {name: text for name, parts in safeguards.items() if (text := "; ".join(parts))}
    if rulebook.selection is None or rulebook.weighting is None:
        return lines | last
    events = rulebook.events
    return lines | {
        "Eligible": "; ".join(_criteria(rulebook.eligibility)),
        "Members": _selection(rulebook.selection),
        "Weights": rulebook.weighting.describe(),
        "Rebalance": rulebook.rebalance.describe() if rulebook.rebalance else "never",
        "Events": f"fork: {events.fork}; airdrop: {events.airdrop}; deletion: {events.deletion}",
        **last,
    }


def _guards(rulebook: Rulebook) -> Iterator[str]:
    guards = rulebook.guards
    if factor := guards.gross_error_factor:
        yield f"an input that is off by over a factor of {plain(factor)} is a gross error"
    if guards.supply_jump:
        yield f"a supply that moves by over {percent(guards.supply_jump)} is held"
    if guards.close_move:
        yield f"a close that moves by over {percent(guards.close_move)} is held"


def _committee(rulebook: Rulebook) -> Iterator[str]:
    if policy := rulebook.committee:
        if policy.level_change is not None:
            yield f"approves what moves a level by {percent(policy.level_change)} or more"
        if policy.weight_change is not None:
            points = percent(policy.weight_change).removesuffix("%")
            yield f"approves what moves a weight by {points} points or more"


def _span(rulebook: Rulebook) -> Iterator[str]:
    if takeover := rulebook.takeover:
        yield f"on from {len(takeover.units)} holdings as of {takeover.as_of.isoformat()}"
    if rulebook.launch:
        yield f"from {rulebook.launch.isoformat()}"
    if rulebook.end:
        yield f"until {rulebook.end}"


def _schedule(schedule: Schedule) -> str:
    days = "every day" if schedule.days == "every" else "on business days"
    ticks = f", and every {schedule.tick}" if schedule.tick else ""
    return f"at {schedule.close:%H:%M} {schedule.timezone} {days}{ticks}"


def _level(rule: levels.LevelFormula) -> str:
    if isinstance(rule, levels.Fixing):
        return f"the price of {rule.asset}"
    base = f"{plain(rule.base_level)} on {rule.base_date}"
    if isinstance(rule, levels.Units):
        return f"{base}, by units, with a fee of {percent(rule.trading_fee)} on trades"
    formula = "chained" if isinstance(rule, levels.Chained) else "by a divisor"
    return f"{base}, {formula}, with a fee of {percent(rule.yearly_fee)} a year"


def _criteria(rules: basket.Eligibility) -> Iterator[str]:
    yield f"price and supply under {rules.max_data_age} old"
    if rules.require_tags:
        yield f"tagged {', '.join(rules.require_tags)}"
    if rules.exclude_tags:
        yield f"not tagged {', '.join(rules.exclude_tags)}"
    if rules.age:
        yield f"at least {rules.age.at_least} old"
    for name, daily in (("volume", rules.daily_volume), ("market cap", rules.market_cap)):
        if daily:
            bound, value = _bound(daily)
            yield f"{daily.days}-day {daily.statistic} {name} {bound} USD {value:,f}"
    if quoted := rules.quote_currencies:
        yield f"traded against {' or '.join(quoted.any_of)}"
    if rules.venue_count:
        yield "{} {} selected venues each day".format(*_bound(rules.venue_count))
    for name, limit in (
        ("supply traded", rules.coins_traded),
        ("volume on selected venues", rules.selected_venue_share),
        ("volume on one selected venue", rules.largest_venue_share),
    ):
        if limit:
            bound, value = _bound(limit)
            yield f"{bound} {percent(value)} of {name} in {limit.days} days"


def _bound(limit: basket.Limit) -> tuple[str, Decimal]:
    bounds = {"above": limit.above, "at least": limit.at_least, "at most": limit.at_most}
    return next((name, value) for name, value in bounds.items() if value is not None)


def _selection(rule: basket.SelectionRule) -> str:
    text = f"the {rule.count} largest by price × {SUPPLY_NAMES[rule.rank_by]}"
    if rule.top is None:
        return text
    return f"{text}: the top {rule.top}, then incumbents down to rank {rule.incumbents_to}"
