"""The criteria of a review. Each gives the reason for which an asset fails it, or None."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from truemark.engine.decimals import ZERO, settled, total
from truemark.engine.directives import Event
from truemark.engine.instants import DAY, floor_to
from truemark.engine.plan import Plan
from truemark.engine.rulebook.basket import Age, DailyLimit, Limit, QuoteCurrencies
from truemark.engine.selection.reference_data import ReferenceData
from truemark.engine.selection.trailing import Samples, Trailing

# Takes an asset and its circulating supply.
Test = Callable[[str, Decimal], str | None]
Measure = Callable[[str, Decimal], Decimal]


@dataclass(frozen=True)
class _Criterion:
    key: str
    test: Test
    days: int
    # The midnights for which an asset has data.
    data: Callable[[str], Collection[int]]


class Screen:
    """The eligibility criteria of one review.

    A criterion for which no asset has any data is listed in `untested`, and every asset passes it.
    """

    def __init__(self, reference: ReferenceData, plan: Plan, at: int) -> None:
        self._reference = reference
        self._plan = plan
        self._at = at
        self._rules = rules = plan.rulebook.eligibility
        self._trailing = Trailing(reference, plan, at)
        tagged = reference.tagged(at, plan.given(at))
        self._required = [(tag, tagged[tag]) for tag in rules.require_tags if tagged[tag]]
        self._excluded: dict[str, list[str]] = {}
        for tag in rules.exclude_tags:
            for asset in tagged[tag]:
                self._excluded.setdefault(asset, []).append(f"tagged {tag}")
        self.untested = [f"require_tags: {tag}" for tag in rules.require_tags if not tagged[tag]]
        self._history: list[Test] = [self._age(rules.age)] if rules.age else []
        assets = reference.known_at(at)
        for criterion in self._criteria():
            if self._has_data(criterion, assets):
                self._history.append(criterion.test)
            else:
                self.untested.append(criterion.key)

    def unwaived(self) -> list[str]:
        return [name for name in self.untested if name.split(":")[0] not in self._rules.waive]

    def tag_failures(self, asset: str) -> list[str]:
        failures = [f"not tagged {tag}" for tag, assets in self._required if asset not in assets]
        return failures + self._excluded.get(asset, [])

    def history_failures(self, asset: str, supply: Decimal) -> list[str]:
        return [failure for test in self._history if (failure := test(asset, supply))]

    def _has_data(self, criterion: _Criterion, assets: list[str]) -> bool:
        """A waived criterion also waits until the data reaches back to its period's first day."""
        if criterion.key not in self._rules.waive:
            return any(map(criterion.data, assets))
        first = self._trailing.midnights(criterion.days)[0]
        return any(first in criterion.data(asset) for asset in assets)

    def _criteria(self) -> Iterator[_Criterion]:
        rules, trailing = self._rules, self._trailing
        if rules.daily_volume:
            yield _daily("daily_volume", "volume", rules.daily_volume, trailing.volumes)
        if rules.market_cap:
            yield _daily("market_cap", "market cap", rules.market_cap, trailing.market_caps)
        if rules.coins_traded:
            yield _coins_traded(rules.coins_traded, trailing)
        if rules.quote_currencies:
            yield self._quote_currencies(rules.quote_currencies)
        if limit := rules.venue_count:
            yield _venues(
                "venue_count",
                limit,
                trailing,
                "the number of selected venues on its thinnest day",
                _count,
                trailing.fewest_venues,
            )
        if limit := rules.selected_venue_share:
            yield _venues(
                "selected_venue_share",
                limit,
                trailing,
                "the selected venues' share of volume",
                _percent,
                lambda asset, days: total(trailing.venue_shares(asset, days)),
            )
        if limit := rules.largest_venue_share:
            yield _venues(
                "largest_venue_share",
                limit,
                trailing,
                "one venue's share of volume",
                _percent,
                lambda asset, days: max(trailing.venue_shares(asset, days), default=ZERO),
            )

    def _age(self, rule: Age) -> Test:
        parents = self._parents() if rule.forks_exempt else {}

        def test(asset: str, _: Decimal) -> str | None:
            line = [asset]
            while (parent := parents.get(line[-1])) and parent not in line:
                line.append(parent)
            age = self._at - min(map(self._reference.born, line))
            if age >= rule.at_least:
                return None
            return f"{max(age, 0) // DAY} days old, under {rule.at_least}"

        return test

    def _parents(self) -> dict[str, str | None]:
        """What each asset forked from, by the register or by a directive."""
        parents = {entry.id: entry.parent for entry in self._reference.register.values()}
        forks = self._plan.past(Event.FORK, self._at)
        return parents | {fork.new_asset: fork.asset for fork in forks}

    def _quote_currencies(self, rule: QuoteCurrencies) -> _Criterion:
        def test(asset: str, _: Decimal) -> str | None:
            trades = self._reference.history(asset).traded(rule.days, self._at)
            if any(trade.quote in rule.any_of for trade in trades):
                return None
            return f"no trade against {' or '.join(rule.any_of)} in {rule.days} days"

        def data(asset: str) -> set[int]:
            trades = self._reference.history(asset).traded(rule.days, self._at)
            return {floor_to(trade.time, DAY) + DAY for trade in trades}

        return _Criterion("quote_currencies", test, rule.days, data)


def _daily(
    key: str, noun: str, limit: DailyLimit, sample: Callable[[str, int], Samples]
) -> _Criterion:
    def measure(asset: str, _: Decimal) -> Decimal:
        values = sample(asset, limit.days)[1]
        if limit.statistic == "mean":
            return total(values) / limit.days
        return min(values) if len(values) == limit.days else ZERO

    subject = f"{limit.days}-day {limit.statistic} {noun}"
    test = _limited(limit, subject, _usd, measure)
    return _Criterion(key, test, limit.days, lambda asset: sample(asset, limit.days)[0])


def _coins_traded(limit: Limit, trailing: Trailing) -> _Criterion:
    samples = partial(trailing.coins_traded, days=limit.days)
    subject = f"the share of supply traded in {limit.days} days"
    test = _limited(
        limit, subject, _percent, lambda asset, supply: total(samples(asset)[1]) / supply
    )
    return _Criterion("coins_traded", test, limit.days, lambda asset: samples(asset)[0])


def _venues(
    key: str,
    limit: Limit,
    trailing: Trailing,
    subject: str,
    show: Callable[[Decimal], str],
    measure: Callable[[str, int], Decimal],
) -> _Criterion:
    test = _limited(limit, subject, show, lambda asset, _: measure(asset, limit.days))
    return _Criterion(key, test, limit.days, partial(trailing.venue_coins, days=limit.days))


def _limited(limit: Limit, subject: str, show: Callable[[Decimal], str], measure: Measure) -> Test:
    def test(asset: str, supply: Decimal) -> str | None:
        value = settled(measure(asset, supply))
        breach = limit.breach(value)
        return f"{subject}, {show(value)}, {breach[0]} {show(breach[1])}" if breach else None

    return test


def _usd(value: Decimal) -> str:
    return f"USD {value:,.0f}"


def _percent(value: Decimal) -> str:
    return f"{value:.2%}"


def _count(value: Decimal) -> str:
    return f"{value:f}"
