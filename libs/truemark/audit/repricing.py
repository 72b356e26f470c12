"""The real engine, run over the small log that a level's evidence holds."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from truemark.audit.evidence import EvidenceRecomputation, Excerpt, PriorState
from truemark.engine.calculation.basket import Basket, Chain
from truemark.engine.calculation.calculator import Calculator
from truemark.engine.calculation.formulas import DAYS_A_YEAR, formula_for
from truemark.engine.clock import Clock
from truemark.engine.decimals import ONE, ZERO, exact, reported
from truemark.engine.directives import Directive
from truemark.engine.fx import FxBook
from truemark.engine.inputs import FxBatch
from truemark.engine.instants import DAY
from truemark.engine.log import KINDS, Body, Entry, Origin, RulebookVersion
from truemark.engine.plan import Plan
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import Level, LevelFrame, Omission, PriceFrame
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.rulebook.levels import Chained, Fixing
from truemark.signing.signed_level import CheckFailedError


class Repriced(Struct, frozen=True):
    plan: Plan
    # As of `valued_at`, with every venue and partition.
    level: Level
    # The instants of the prices that stood at the end.
    last_priced: dict[str, int]
    # Rows that pricing refused, by venue and cause.
    omitted: Counter[tuple[str, Omission]]


@exact
def reprice(document: str, parts: EvidenceRecomputation, until: int) -> Repriced:
    """Value the prior state at `valued_at`, and go on pricing to `until`."""
    rulebook, prior = from_json(document), parts.prior_state
    grace = rulebook.price.grace
    pricing, rates, basket = Pricing(), FxBook(), _basket(prior, rulebook)
    level, valuation, omitted, offsets = None, None, Counter[tuple[str, Omission]](), Counter[str]()
    for position, body in enumerate(_log(document, parts, until + grace), 1):
        if isinstance(body, FxBatch):
            rates.add(body)
        stamp = pricing.read(position, Entry("evidence", offsets[kind := KINDS[type(body)]], body))
        offsets[kind] += 1
        if stamp is None:
            continue
        frame = pricing.advance(stamp)
        for tally in frame.tallies:
            omitted[tally.venue, tally.omission] += tally.count
        for plan in pricing.current_plans(stamp):
            if plan.rulebook.ticker == rulebook.ticker:
                valuation = _Valuation(plan, basket, rates, frame, prior)
                if plan.rulebook == rulebook and parts.valued_at in plan.span(stamp):
                    level = valuation.at(parts.valued_at)
                valuation.finish()
    if level is None or valuation is None:
        raise CheckFailedError("the rulebook is not in effect at the level's time")
    plan = pricing.plans[rulebook.ticker].at(parts.valued_at)
    return Repriced(plan, level, valuation.last_priced(), omitted)


def _log(document: str, parts: EvidenceRecomputation, end: int) -> Iterator[Body]:
    own = RulebookVersion(document, parts.rulebook_effective)
    excerpts = [*parts.directives, *parts.inputs, Excerpt(parts.rulebook_position, rulebook=own)]
    yield Origin("evidence", parts.mode, created=0, fingerprint="")
    # Pricing keeps a market's volume only for a rulebook that it has read.
    first = min(each.position for each in excerpts if each.rulebook)
    for each in sorted(excerpts, key=lambda each: _place(each, first)):
        if each.clock is not None and each.clock >= end:
            break
        yield each.body
    # What came after the clock entry that completed the level was too late for it.
    yield Clock(end)


def _place(excerpt: Excerpt, first_rulebook: int) -> tuple[int, bool]:
    if not excerpt.corrects:
        return excerpt.position, False
    return first_rulebook if excerpt.trades else 0, True


def _basket(prior: PriorState, rulebook: Rulebook) -> Basket:
    chain, rule = None, rulebook.level
    if isinstance(rule, Chained):
        if (link := prior.link) is None:
            raise CheckFailedError("a chained level needs the level that it builds on")
        fee = rule.yearly_fee * int(rulebook.schedule.tick or 0) / (DAYS_A_YEAR * DAY)
        chain = Chain(link.level, link.time, link.value, link.base_rate, gross=ONE, fee=fee)
    divisor = prior.divisor_before_fee or prior.divisor or ONE
    return Basket(
        units=dict(prior.units), divisor=divisor, adjustment=prior.adjustment or ZERO, chain=chain
    )


class _Valuation(Calculator):
    """One frame, valued by the calculator's own steps, from a given state."""

    def __init__(
        self, plan: Plan, basket: Basket, rates: FxBook, frame: PriceFrame, prior: PriorState
    ) -> None:
        super().__init__(plan, basket, rates, frame, LevelFrame(frame.stamp, [], [], [], []))
        self._prior = prior

    def at(self, instant: int) -> Level:
        self._prices.move_to(instant)
        return self._value(instant, True, [])

    def finish(self) -> None:
        self._prices.finish(self._out.stamp.clock.time - self._rulebook.price.grace)

    def last_priced(self) -> dict[str, int]:
        return {asset: self._prices.point(asset).time for asset in filter(self._has, self._units)}

    @property
    def _units(self) -> dict[str, Decimal]:
        return self._basket.units

    def _has(self, asset: str) -> bool:
        return self._prices.has(asset) or self._prices.is_overridden(asset)

    def _value(self, at: int, is_close: bool, directives: list[Directive]) -> Level:
        units, conversion = self._units, self._conversion(at)
        if missing := [asset for asset in units if not self._has(asset)]:
            raise CheckFailedError(f"the inputs give no price for {', '.join(sorted(missing))}")
        if self._converts and conversion is None:
            raise CheckFailedError("the inputs give no FX rate")
        value = self._by_formula(at, conversion.rate if conversion else ONE)
        holdings = self._holdings(units, is_close)
        level = self._level(at, is_close, value, holdings, conversion)
        prior = self._prior
        divisor = None if prior.divisor is None else reported(self._basket.divisor)
        return replace(level, link=prior.link, divisor=divisor, adjustment=prior.adjustment)

    def _by_formula(self, at: int, rate: Decimal) -> Decimal:
        rule, prior = self._rulebook.level, self._prior
        if isinstance(rule, Fixing):
            if prior != PriorState({rule.asset: ONE}):
                raise CheckFailedError(f"a fixing holds one {rule.asset} and nothing else")
            return self._prices.price(rule.asset) * rate
        formula = formula_for(self._plan, self._basket, self._prices.price)
        if prior.divisor_before_fee is not None:
            formula.charge_close()
        if prior.link is not None and prior.link.thawed:
            formula.thaw(at)
        return formula.level(at, rate)
