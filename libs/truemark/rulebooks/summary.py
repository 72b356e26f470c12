"""A rulebook in words, one line per part."""

from collections.abc import Iterator
from decimal import Decimal

from truemark.engine.decimals import plain, trimmed
from truemark.engine.rulebook import Rulebook, basket, levels, prices, timing

_SUPPLIES = {"circulating": "circulating supply", "free-float": "free float", "2050": "2050 supply"}


def summary(rulebook: Rulebook) -> dict[str, str]:
    lines = {
        "Valued": _schedule(rulebook.schedule),
        "Prices": _prices(rulebook.price),
        "Level": f"{_level(rulebook.level)}; in {rulebook.currency}",
    }
    if span := "; ".join(_span(rulebook)):
        lines["Runs"] = span
    if rulebook.selection is None or rulebook.weighting is None:
        return lines
    events = rulebook.events
    return lines | {
        "Eligible": "; ".join(_criteria(rulebook.eligibility)),
        "Members": _selection(rulebook.selection),
        "Weights": _weighting(rulebook.weighting),
        "Rebalance": _rebalance(rulebook.rebalance),
        "Events": f"fork: {events.fork}; airdrop: {events.airdrop}; deletion: {events.deletion}",
    }


def _percent(fraction: Decimal) -> str:
    return f"{plain(trimmed(fraction * 100))}%"


def _span(rulebook: Rulebook) -> Iterator[str]:
    if takeover := rulebook.takeover:
        yield f"on from {len(takeover.units)} holdings as of {takeover.as_of.isoformat()}"
    if rulebook.launch:
        yield f"from {rulebook.launch.isoformat()}"
    if rulebook.end:
        yield f"until {rulebook.end}"


def _schedule(schedule: timing.Schedule) -> str:
    days = "every day" if schedule.days == "every" else "on business days"
    ticks = f", and every {schedule.tick}" if schedule.tick else ""
    return f"at {schedule.close:%H:%M} {schedule.timezone} {days}{ticks}"


def _prices(method: prices.PriceMethod) -> str:
    if isinstance(method, prices.Vendor):
        return "a vendor's, in USD"
    venues = "all venues"
    if method.venues != "all":
        venues = ", ".join(
            each if isinstance(each, str) else _venue(each) for each in method.venues
        )
    parts = [f"{method.name} in {method.quote}, over {venues}"]
    if isinstance(method, prices.PartitionedMedian):
        parts.append(f"{method.window} in {method.partitions} partitions")
    if method.outlier_guard is not None:
        parts.append(f"a venue over {_percent(method.outlier_guard)} from the median is dropped")
    if method.min_venues > 1:
        parts.append(f"at least {method.min_venues} venues")
    return "; ".join(parts)


def _venue(entry: prices.RosterEntry) -> str:
    since, until = (
        f" {word} {day}" if day else ""
        for word, day in (("from", entry.since), ("until", entry.until))
    )
    return f"{entry.venue}{since}{until}"


def _level(rule: levels.LevelFormula) -> str:
    if isinstance(rule, levels.Fixing):
        return f"the price of {rule.asset}"
    base = f"{plain(rule.base_level)} on {rule.base_date}"
    if isinstance(rule, levels.Units):
        return f"{base}, by units, with a fee of {_percent(rule.trading_fee)} on trades"
    formula = "chained" if isinstance(rule, levels.Chained) else "by a divisor"
    return f"{base}, {formula}, with a fee of {_percent(rule.yearly_fee)} a year"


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
            yield f"{bound} {_percent(value)} of {name} in {limit.days} days"


def _bound(limit: basket.Limit) -> tuple[str, Decimal]:
    bounds = {"above": limit.above, "at least": limit.at_least, "at most": limit.at_most}
    return next((name, value) for name, value in bounds.items() if value is not None)


def _selection(rule: basket.SelectionRule) -> str:
    text = f"the {rule.count} largest by price × {_SUPPLIES[rule.rank_by]}"
    if rule.top is None:
        return text
    return f"{text}: the top {rule.top}, then incumbents down to rank {rule.incumbents_to}"


def _weighting(rule: basket.Weighting) -> str:
    if isinstance(rule, basket.Equal):
        return f"equal {rule.of}"
    if isinstance(rule, basket.ByRank):
        return f"by rank: {', '.join(map(_percent, rule.weights))}"
    price = f"the mean of {rule.mean_of_closes} closes" if rule.mean_of_closes > 1 else "price"
    limits = (("cap", rule.cap), ("floor", rule.floor))
    return f"{price} × {_SUPPLIES[rule.supply]}" + "".join(
        f"; {name} {_percent(value)}" for name, value in limits if value is not None
    )


def _rebalance(rule: timing.RebalanceRule | None) -> str:
    match rule:
        case None:
            return "never"
        case timing.Daily():
            return "after each close"
        case timing.OnDates():
            days = ", ".join(rule.dates)
            return f"reviewed on {days}; in effect {rule.effect_after} business days later"
        case timing.MonthEnd():
            review = f"reviewed on business day {rule.review} from the month's end"
            text = f"{review}, in effect on day {rule.effect}"
        case timing.RandomWindow():
            middle = f"{rule.at:%H:%M} on business day {rule.business_day}"
            text = f"a random tick within {rule.either_side} of {middle}"
    months = ", ".join(map(str, rule.months))
    return text if len(set(rule.months)) == 12 else f"{text}; months {months}"
