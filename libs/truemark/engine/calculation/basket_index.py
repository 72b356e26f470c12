"""A basket index. At one instant the order is: events, the close's fee, the level, a rebalance."""

from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.calculation.basket import Basket, received, traded, units_for
from truemark.engine.calculation.calculator import Calculator
from truemark.engine.calculation.formulas import formula_for
from truemark.engine.decimals import ONE, PRICE_PLACES, ZERO, reported, rounded, total, trimmed
from truemark.engine.directives import Directive, Event
from truemark.engine.fx import FxBook
from truemark.engine.instants import Span, ceil_to
from truemark.engine.plan import Plan
from truemark.engine.results import (
    Action,
    Composition,
    Constituent,
    Conversion,
    Instruction,
    Level,
    LevelFrame,
    PriceFrame,
    Status,
)
from truemark.engine.rulebook.levels import Chained, Divisor, Units

_OPENING = (Action.LAUNCH, Action.TAKE_OVER)
_AFTER_THE_LEVEL = (Action.REBALANCE, Action.REWEIGHT)


class _Trading(Struct):
    """What one instant's trades come to."""

    turnover: Decimal = ZERO
    fee: Decimal = ZERO


class IndexCalculator(Calculator):
    """Carries out selection's instructions, and values the basket by the rulebook's formula."""

    def __init__(
        self,
        plan: Plan,
        basket: Basket,
        rates: FxBook,
        frame: PriceFrame,
        out: LevelFrame,
        instructions: list[Instruction],
    ) -> None:
        super().__init__(plan, basket, rates, frame, out)
        self._formula = formula_for(plan, basket, self._prices.price)
        self._instructions: dict[int, list[Instruction]] = {}
        for instruction in instructions:
            self._instructions.setdefault(instruction.time, []).append(instruction)

    def _more_instants(self, span: Span) -> set[int]:
        """A chained level depends on its path, so it is valued wherever a price moves."""
        instants, tick = set(self._instructions), self._rulebook.schedule.tick
        if isinstance(self._rulebook.level, Chained) and tick:
            instants |= {ceil_to(time, tick) for time in self._prices.changes()}
            # For a price that came after the last tick of the frame before.
            instants.add(ceil_to(span.after + 1, tick))
        return set(filter(span.__contains__, instants))

    def _value(self, at: int, is_close: bool, directives: list[Directive]) -> Level:
        basket, instructions = self._basket, self._instructions.get(at, [])
        if basket.units and not (instructions or directives):
            if is_close:
                self._formula.charge_close()
            return self._current(at, is_close, self._conversion(at), is_first=False)
        opening = next((each for each in instructions if each.action in _OPENING), None)
        if not basket.units and opening is None:
            basket.waiting = instructions[-1].reason if instructions else basket.waiting
            return self._unavailable(at, is_close, f"not launched: {basket.waiting}")
        conversion, trading = self._conversion(at), _Trading()
        rate = conversion.rate if conversion else ONE
        if opening is not None:
            self._open(opening, rate)
            directives = self._plan.backlog(at)
        self._adjust(
            at, directives, is_start=opening is not None and opening.action is Action.LAUNCH
        )
        # In the units formula, that day's level is from the new units.
        late = () if isinstance(self._rulebook.level, Units) else _AFTER_THE_LEVEL
        for instruction in instructions:
            if instruction is not opening and instruction.action not in late:
                self._carry_out(instruction, rate, trading)
        if is_close and opening is None:
            self._formula.charge_close()
        level = self._current(at, is_close, conversion, is_first=opening is not None)
        for instruction in instructions:
            if instruction.action in late:
                self._carry_out(instruction, rate, trading)
        self._compose(at, instructions, trading)
        return level

    def _open(self, instruction: Instruction, rate: Decimal) -> None:
        if (takeover := self._rulebook.takeover) is not None:
            self._basket.units = {each.asset: each.units or ZERO for each in instruction.targets}
            self._formula.take_over(takeover, instruction.time, rate)
        else:
            self._formula.launch(instruction.targets, instruction.time, rate)

    def _adjust(self, at: int, directives: list[Directive], *, is_start: bool) -> None:
        for directive in directives:
            if directive.event is not Event.ADJUSTMENT:
                continue
            if not isinstance(self._rulebook.level, Units):
                self._notify(at, "an adjustment was ignored: only the units formula has one")
            elif is_start:
                self._notify(at, "an adjustment was ignored: a start is at the base level")
            else:
                self._basket.adjustment = directive.amount or ZERO

    def _current(
        self, at: int, is_close: bool, conversion: Conversion | None, *, is_first: bool
    ) -> Level:
        """An index that opens during a freeze has its first value, and is frozen from there."""
        basket, frozen = self._basket, self._plan.is_frozen(at)
        if frozen and not is_first:
            level = self._repeated(at, is_close, Status.FROZEN, "frozen")
        else:
            level = self._moving(at, is_close, conversion)
        if frozen and not basket.is_frozen:
            self._formula.freeze(at if is_first else self._plan.schedule.last_valuation(at - 1))
            basket.is_frozen = True
        return level

    def _moving(self, at: int, is_close: bool, conversion: Conversion | None) -> Level:
        basket, formula = self._basket, self._formula
        link = formula.link(thawed=basket.is_frozen)
        if basket.is_frozen:
            formula.thaw(at)
        basket.is_frozen = False
        value = formula.level(at, conversion.rate if conversion else ONE)
        holdings = self._holdings(basket.units, is_close)
        return replace(
            self._level(at, is_close, value, holdings, conversion),
            link=link,
            divisor=self._divisor(),
            adjustment=basket.adjustment or None,
            fee=self._running_fee(value) if is_close else None,
        )

    def _carry_out(self, instruction: Instruction, rate: Decimal, trading: _Trading) -> None:
        formula, price, before = self._formula, self._prices.price, self._basket.units
        if instruction.targets:
            units: dict[str, Decimal] | None = units_for(
                instruction.targets, formula.value(), price, by_weight=formula.by_weight
            )
        else:
            formula.receive(received(before, instruction))
            units = traded(before, self._basket.units, instruction, price)
        if units is not None and instruction.action is Action.REWEIGHT:
            formula.trade(units, rate)
            # A reweighting's flags are the members whose supply is held.
            self._basket.holds_a_supply = bool(instruction.flags)
        elif units is not None:
            old = self._weights()
            trading.fee += formula.trade(units, rate)
            new = self._weights()
            trading.turnover += (
                total(abs(new.get(a, ZERO) - old.get(a, ZERO)) for a in old | new) / 2
            )

    def _running_fee(self, level: Decimal) -> Decimal:
        basket = self._basket
        # A chained level can fall to exactly nothing.
        fee = level * (basket.kept_at_close / basket.kept - 1) if basket.kept else ZERO
        basket.kept_at_close = basket.kept
        return _shown(fee)

    def _weights(self) -> dict[str, Decimal]:
        value, price = self._formula.value(), self._prices.price
        return {asset: units * price(asset) / value for asset, units in self._basket.units.items()}

    def _divisor(self) -> Decimal | None:
        return reported(self._basket.divisor) if isinstance(self._rulebook.level, Divisor) else None

    def _compose(self, at: int, instructions: list[Instruction], trading: _Trading) -> None:
        told = [each for each in instructions if each.action is not Action.REWEIGHT]
        if not told:
            return
        targets = {t.asset: _shown(t.weight) for each in told for t in each.targets if t.weight}
        constituents = [
            Constituent(
                asset,
                _shown(weight),
                reported(self._basket.units[asset]),
                reported(self._prices.price(asset)),
                targets.get(asset),
            )
            for asset, weight in self._weights().items()
        ]
        constituents.sort(key=lambda member: (-member.weight, member.asset))
        self._out.compositions.append(
            Composition(
                self._rulebook.ticker,
                at,
                "; ".join(each.reason for each in told),
                constituents,
                _shown(trading.turnover),
                _shown(trading.fee),
                self._divisor(),
                [flag for each in told for flag in each.flags],
            )
        )


def _shown(value: Decimal) -> Decimal:
    return trimmed(rounded(value, PRICE_PLACES))
