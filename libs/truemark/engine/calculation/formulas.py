"""The three basket formulas: how a level follows from units, and how a trade keeps it."""

from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Generic, TypeVar

from truemark.engine.calculation.basket import Basket, Chain, Prices, Units, units_for, value_of
from truemark.engine.decimals import ONE, ZERO, reported, rounded_unless_lost, settled, total
from truemark.engine.instants import DAY, ceil_to, floor_to, from_datetime
from truemark.engine.plan import Plan
from truemark.engine.results import Link, Target
from truemark.engine.rulebook import levels
from truemark.engine.rulebook.levels import Takeover

DAYS_A_YEAR = 365
# A basket that is sized by weights starts with this divisor, which leaves room for rounding it.
_FIRST_DIVISOR = 1_000_000

_Rule = TypeVar("_Rule", bound=levels.BasketFormula, covariant=True)


class Formula(ABC, Generic[_Rule]):
    """A level formula at work on one basket.

    Prices are in USD, and `rate` converts them into the index's currency.
    """

    # Whether units always follow from weights on the day, and never from a review's supplies.
    by_weight = False

    def __init__(self, rule: _Rule, plan: Plan, basket: Basket, price: Prices) -> None:
        self.rule = rule
        self.plan = plan
        self.basket = basket
        self.price = price

    def value(self) -> Decimal:
        return value_of(self.basket.units, self.price)

    @abstractmethod
    def launch(self, targets: list[Target], at: int, rate: Decimal) -> None: ...

    @abstractmethod
    def take_over(self, state: Takeover, at: int, rate: Decimal) -> None:
        """Carry on from a state whose units the basket already holds, in today's coins."""

    @abstractmethod
    def level(self, at: int, rate: Decimal) -> Decimal:
        """Unrounded."""

    @abstractmethod
    def trade(self, units: Units, rate: Decimal) -> Decimal:
        """Hold a basket in these proportions. Returns the fee, in index points."""

    def receive(self, units: Units) -> None:
        """Hold these units, without trading."""
        self.basket.units = units

    def charge_close(self) -> None:
        """Take the fee that is due at each close."""

    def freeze(self, last_valued: int) -> None:
        """The level stays as it was at that instant."""

    def link(self, *, thawed: bool) -> Link | None:
        """The earlier level that the next one builds on, in a formula that has one."""
        return None

    def thaw(self, at: int) -> None:
        """The level moves again."""


class DivisorFormula(Formula[levels.Divisor]):
    """The level is the basket's value over a divisor, which takes up trades and the fee."""

    def launch(self, targets: list[Target], at: int, rate: Decimal) -> None:
        value = self.rule.base_level * _FIRST_DIVISOR / rate
        self.basket.units = units_for(targets, value, self.price, by_weight=False)
        self._set_divisor(self.value() * rate / self.rule.base_level)

    def take_over(self, state: Takeover, at: int, rate: Decimal) -> None:
        assert state.divisor is not None
        self.basket.divisor = state.divisor
        for _ in self.plan.schedule.closes(from_datetime(state.as_of), at):
            self.charge_close()

    def level(self, at: int, rate: Decimal) -> Decimal:
        return self.value() * rate / self.basket.divisor

    def trade(self, units: Units, rate: Decimal) -> Decimal:
        before = self.value()
        self.basket.units = units
        if (growth := settled(self.value() / before)) != 1:
            self._set_divisor(self.basket.divisor * growth)
        return ZERO

    def charge_close(self) -> None:
        daily, before = self.rule.yearly_fee / DAYS_A_YEAR, self.basket.divisor
        multiply = self.rule.fee_step == "multiply"
        self._set_divisor(before * (1 + daily) if multiply else before / (1 - daily))
        self.basket.kept *= before / self.basket.divisor

    def _set_divisor(self, divisor: Decimal) -> None:
        self.basket.divisor = rounded_unless_lost(divisor, self.rule.divisor_places)


class UnitsFormula(Formula[levels.Units]):
    """The level is the value of the units themselves, so trades and their fee change those."""

    by_weight = True

    def launch(self, targets: list[Target], at: int, rate: Decimal) -> None:
        self.receive(units_for(targets, self.rule.base_level / rate, self.price, by_weight=True))

    def take_over(self, state: Takeover, at: int, rate: Decimal) -> None:
        self.basket.adjustment = state.adjustment

    def level(self, at: int, rate: Decimal) -> Decimal:
        return self.value() * rate - self.basket.adjustment

    def trade(self, units: Units, rate: Decimal) -> Decimal:
        old, price, value = self.basket.units, self.price, self.value()
        scale = value_of(units, price)
        weights = {asset: held * price(asset) / scale for asset, held in units.items()}
        fee = self.rule.trading_fee * total(
            abs(weights.get(asset, ZERO) * value - old.get(asset, ZERO) * price(asset))
            for asset in old | units
        )
        self.receive({a: weight * (value - fee) / price(a) for a, weight in weights.items()})
        return fee * rate

    def receive(self, units: Units) -> None:
        places = self.rule.unit_places
        self.basket.units = {a: rounded_unless_lost(held, places) for a, held in units.items()}


class ChainedFormula(Formula[levels.Chained]):
    """B(t) = B(t−δ) × (Σ w × (1 + r) − fee × δ), with w from the start of the tick.

    With units in proportion to supply, Σ w × (1 + r) is the basket's value now over its value a
    tick ago. That is 1 while no price moves, so such ticks are taken together, as a power.
    """

    def __init__(self, rule: levels.Chained, plan: Plan, basket: Basket, price: Prices) -> None:
        super().__init__(rule, plan, basket, price)
        # A new version's fee counts only from its own first tick.
        if basket.chain is not None and basket.chain.fee != self._fee_per_tick:
            if not basket.is_frozen:
                self.freeze(floor_to(plan.era.after, self._tick))
            basket.chain.fee = self._fee_per_tick

    def launch(self, targets: list[Target], at: int, rate: Decimal) -> None:
        self.basket.units = units_for(targets, ONE, self.price, by_weight=False)
        base = self.rule.base_level
        self.basket.chain = Chain(base, at, self.value(), rate, base, self._fee_per_tick)

    def take_over(self, state: Takeover, at: int, rate: Decimal) -> None:
        assert state.level is not None
        assert state.prices is not None
        since = min(ceil_to(from_datetime(state.as_of), self._tick), at - self._tick)
        value = value_of(state.units, state.prices.__getitem__)
        self.basket.chain = Chain(state.level, since, value, rate, state.level, self._fee_per_tick)

    def level(self, at: int, rate: Decimal) -> Decimal:
        chain, value = self._chain, self.value()
        if value != chain.value:
            self._step(self._after_fee(at - self._tick), at, value, self._fee_per_tick)
        level = self._after_fee(at)
        self.basket.kept = level / chain.gross
        return level * rate / chain.base_rate

    def trade(self, units: Units, rate: Decimal) -> Decimal:
        taken_in = self._chain.value / self.value()
        self.basket.units = units
        self._chain.value = self.value() * taken_in
        return ZERO

    def freeze(self, last_valued: int) -> None:
        self._chain.level, self._chain.time = self._after_fee(last_valued), last_valued

    def link(self, *, thawed: bool) -> Link:
        chain = self._chain
        level, value, rate = map(reported, (chain.level, chain.value, chain.base_rate))
        return Link(chain.time, level, value, rate, thawed)

    def thaw(self, at: int) -> None:
        """The whole period's returns at the last weights, with no fee."""
        self._step(self._chain.level, at, self.value(), ZERO)

    def _step(self, before: Decimal, at: int, value: Decimal, fee: Decimal) -> None:
        chain = self._chain
        growth = value / chain.value
        chain.level, chain.gross = before * (growth - fee), chain.gross * growth
        chain.time, chain.value = at, value

    def _after_fee(self, at: int) -> Decimal:
        chain = self._chain
        return chain.level * (1 - chain.fee) ** ((at - chain.time) // self._tick)

    @property
    def _fee_per_tick(self) -> Decimal:
        return self.rule.yearly_fee * self._tick / (DAYS_A_YEAR * DAY)

    @property
    def _tick(self) -> int:
        assert self.plan.rulebook.schedule.tick is not None
        return int(self.plan.rulebook.schedule.tick)

    @property
    def _chain(self) -> Chain:
        assert self.basket.chain is not None
        return self.basket.chain


def formula_for(plan: Plan, basket: Basket, price: Prices) -> Formula[levels.BasketFormula]:
    match rule := plan.rulebook.level:
        case levels.Divisor():
            return DivisorFormula(rule, plan, basket, price)
        case levels.Units():
            return UnitsFormula(rule, plan, basket, price)
        case levels.Chained():
            return ChainedFormula(rule, plan, basket, price)
    raise TypeError("a fixing has no basket")
