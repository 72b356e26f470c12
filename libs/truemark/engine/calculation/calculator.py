"""One index's course through one frame: which instants are valued, and what is published."""

from abc import ABC, abstractmethod
from decimal import Decimal
from functools import lru_cache

from msgspec.structs import replace

from truemark.engine import fx
from truemark.engine.calculation.basket import Basket, Units
from truemark.engine.calculation.held_closes import held_or_published, released
from truemark.engine.decimals import ONE, reported, rounded
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import Span, rfc3339
from truemark.engine.plan import Plan
from truemark.engine.price_book import PriceBook
from truemark.engine.results import (
    Conversion,
    Holding,
    Level,
    LevelFlag,
    LevelFrame,
    Notice,
    Point,
    PriceFrame,
    Status,
)
from truemark.engine.rulebook.levels import Chained, Fixing

# The same units are shown with every level.
_reported_units = lru_cache(maxsize=2**15)(reported)


class Calculator(ABC):
    """Takes one index through one frame: it values each due instant, and numbers the levels.

    One is made for each frame. All that lasts is in the `Basket`.
    """

    def __init__(
        self, plan: Plan, basket: Basket, rates: fx.FxBook, frame: PriceFrame, out: LevelFrame
    ) -> None:
        self._plan = plan
        self._rulebook = plan.rulebook
        self._basket = basket
        self._rates = rates
        self._out = out
        self._prices = PriceBook(plan, basket.prices, frame)
        self._converts = self._rulebook.currency != self._rulebook.price.quote

    def run(self, *, with_ticks: bool) -> None:
        plan, stamp = self._plan, self._out.stamp
        span = plan.span(stamp)
        if span.after < plan.start:
            span = Span(plan.start - 1, span.until)
        key, more = plan.key_instants(span), self._more_instants(span)
        if key or more:
            closes, due = set(plan.closes(span)), plan.directives(span)
            ticks = plan.schedule.ticks(span.after, span.until) if with_ticks else ()
            wanted = closes.union(ticks)
            for at in sorted(wanted.union(filter(plan.is_valuation, key - wanted), more)):
                self._release(at - 1)
                self._prices.move_to(at)
                directives = due.get(at, [])
                self._publish(
                    self._value(at, at in closes, directives), directives, wanted=at in wanted
                )
        # Not the span's end: an index's last close can be released too.
        self._release(min(stamp.clock.time - self._rulebook.price.grace, plan.era.until))
        self._prices.finish()

    @abstractmethod
    def _value(self, at: int, is_close: bool, directives: list[Directive]) -> Level: ...

    def _more_instants(self, span: Span) -> set[int]:
        return set()

    def _publish(self, level: Level, directives: list[Directive], *, wanted: bool) -> None:
        basket = self._basket
        for each in directives:
            if each.event is Event.WITHHOLD and self._plan.next_close(each.time) != level.time:
                close = rfc3339(self._plan.next_close(each.time))
                self._notify(level.time, f"the close of {close} was past, and is not withheld")
        # A withheld close must not come back as the value that a later one repeats.
        if (withheld := self._plan.withheld.get(level.time)) is None:
            basket.last = level
        else:
            note = f"withheld: {withheld.reason}" if withheld.reason else "withheld"
            level = self._unavailable(level.time, level.is_close, note)
        if level.is_close and self._out.stamp.clock.engine_version:
            level = held_or_published(self._plan, basket, level)
        if wanted:
            self._number(level)

    def _release(self, until: int) -> None:
        if self._basket.held_closes:
            for close in released(self._plan, self._basket, until):
                self._number(close)

    def _number(self, level: Level) -> None:
        self._basket.sequence += 1
        self._out.levels.append(replace(level, sequence=self._basket.sequence))

    def _notify(self, at: int, text: str) -> None:
        self._out.notices.append(Notice(self._rulebook.ticker, at, text))

    def _conversion(self, at: int) -> Conversion | None:
        if not self._converts:
            return None
        return self._rates.convert(self._rulebook.price.quote, self._rulebook.currency, at)

    def _holdings(self, units: Units, is_close: bool) -> list[Holding]:
        quote, holdings = self._prices.quote, []
        fresh_from = self._prices.now - self._rulebook.price.stale_after
        for asset, held in units.items():
            point, price, as_of = quote(asset)
            holdings.append(
                Holding(
                    asset,
                    _reported_units(held),
                    reported(price),
                    point.time,
                    as_of,
                    as_of < fresh_from,
                    point.venues if is_close or point.is_guarded else [],
                    point.partitions if is_close else [],
                    point.unpriced,
                )
            )
        return holdings

    def _level(
        self,
        at: int,
        is_close: bool,
        value: Decimal,
        holdings: list[Holding],
        rate: Conversion | None,
    ) -> Level:
        rulebook = self._rulebook
        stale = [holding.asset for holding in holdings if holding.stale]
        if rate is not None and at - rate.observed > fx.STALE_AFTER:
            stale.append(f"{rulebook.price.quote}/{rulebook.currency}")
        notes = [f"no fresh price for {', '.join(stale)}"] if stale else []
        if self._plan.repriced and (
            overridden := [h.asset for h in holdings if self._prices.is_overridden(h.asset)]
        ):
            notes.append(f"oversight has set the price of {', '.join(overridden)}")
        return Level(
            rulebook.ticker,
            at,
            rounded(value, rulebook.level.places),
            Status.STALE if stale else Status.OK,
            is_close,
            sequence=0,
            rulebook_version=rulebook.version,
            note="; ".join(notes),
            unrounded=reported(value),
            fx=None if rate is None else replace(rate, rate=reported(rate.rate)),
            holdings=holdings,
            flags=self._flags(holdings) if self._out.stamp.clock.engine_version else [],
        )

    def _flags(self, holdings: list[Holding]) -> list[LevelFlag]:
        rulebook, plan, assets = self._rulebook, self._plan, [each.asset for each in holdings]
        overridden = plan.named(Event.OVERRIDE_PRICE, self._prices.now)
        # Only the chained formula reads a supply between reviews.
        if isinstance(rulebook.level, Chained):
            overridden += plan.named(Event.HOLD_SUPPLY, self._prices.now)
        applies = {
            LevelFlag.OVERRIDDEN: any(asset in assets for asset in overridden),
            LevelFlag.GUARDED: self._basket.holds_a_supply or any(h.is_guarded for h in holdings),
            LevelFlag.SHORT_BASKET: rulebook.selection and len(assets) < rulebook.selection.count,
        }
        return sorted(flag for flag in applies if applies[flag])

    def _unavailable(self, at: int, is_close: bool, note: str) -> Level:
        rulebook = self._rulebook
        return Level(
            rulebook.ticker, at, None, Status.UNAVAILABLE, is_close, 0, rulebook.version, note
        )

    def _repeated(self, at: int, is_close: bool, status: Status, why: str) -> Level:
        """The last value again. The note names the instant that it was first for."""
        last = self._basket.last
        if last is None or last.level is None:
            return self._unavailable(at, is_close, f"{why}, and there is no earlier value")
        note = last.note if last.status is status else f"{why}: the value of {rfc3339(last.time)}"
        return replace(last, time=at, status=status, is_close=is_close, note=note, fee=None)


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
            return _with_errors(self._repeated(at, is_close, Status.CARRIED, _NO_PRICE), point)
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


def _with_errors(carried: Level, point: Point) -> Level:
    """A carried fixing lists the gross errors that left a window without a price."""
    if not (point.unpriced and carried.holdings):
        return carried
    holdings = [replace(carried.holdings[0], unpriced=point.unpriced)]
    return replace(carried, holdings=holdings, flags=sorted({*carried.flags, LevelFlag.GUARDED}))
