"""A fixing: the price of one asset."""

from msgspec.structs import replace

from truemark.engine.calculation.calculator import Calculator
from truemark.engine.decimals import ONE
from truemark.engine.directives import Directive
from truemark.engine.instants import rfc3339
from truemark.engine.results import Level, Status
from truemark.engine.rulebook.levels import Fixing

_NO_PRICE = "the window gave no price"


class FixingCalculator(Calculator):
    """Publishes one asset's price, or carries the last one where a window gave none."""

    def _value(self, at: int, is_close: bool, directives: list[Directive]) -> Level:
        rulebook, last = self._rulebook, self._basket.last
        assert isinstance(rulebook.level, Fixing)
        if self._plan.is_frozen(at):
            return self._repeated(at, is_close, Status.FROZEN, "frozen")
        asset, method = rulebook.level.asset, rulebook.price
        if not self._prices.has(asset):
            return self._unavailable(at, is_close, f"{_NO_PRICE}, and there is no earlier value")
        point = self._prices.point(asset)
        missed = method.missed(at, point.time)
        has_last = rulebook.schedule.tick is None and last and last.level is not None
        if missed and (has_last or point.time in self._plan.withheld):
            return self._repeated(at, is_close, Status.CARRIED, _NO_PRICE)
        rate = self._conversion(at)
        if self._converts and rate is None:
            note = f"no FX rate from {method.quote} to {rulebook.currency}"
            return self._unavailable(at, is_close, note)
        value = self._prices.price(asset) * (rate.rate if rate else ONE)
        level = self._level(at, is_close, value, self._holdings({asset: ONE}, is_close), rate)
        if missed:
            note = f"{_NO_PRICE}: the value of {rfc3339(point.time)}"
            return replace(level, status=Status.CARRIED, note=note)
        return level
