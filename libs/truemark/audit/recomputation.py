"""Recomputing one level from its evidence, and comparing that with what was published."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain

from msgspec import Struct
from msgspec.structs import replace

from truemark.audit.evidence import EvidenceRecomputation, Excerpt, PriorState, TrailingVolume
from truemark.engine.calculation.basket import Basket, Chain
from truemark.engine.calculation.calculator import Calculator
from truemark.engine.calculation.formulas import DAYS_A_YEAR, formula_for
from truemark.engine.clock import Clock
from truemark.engine.decimals import (
    ONE,
    ZERO,
    exact,
    factor_between,
    plain,
    reported,
    rounded,
)
from truemark.engine.directives import Directive, Event
from truemark.engine.fx import FxBook
from truemark.engine.inputs import FxBatch
from truemark.engine.instants import DAY, LATEST
from truemark.engine.log import KINDS, Body, Entry, Origin, RulebookVersion
from truemark.engine.markets.market import GuardState, LoneVenue
from truemark.engine.markets.volume_ledger import VolumeLedger
from truemark.engine.plan import Plan
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import (
    Contribution,
    Holding,
    Level,
    LevelFrame,
    Omission,
    Point,
    PriceFrame,
    Status,
)
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.rulebook.levels import BasketFormula, Chained, Fixing
from truemark.signing.canonical_json import first_difference
from truemark.signing.layouts import LEVEL
from truemark.signing.signed_level import CheckFailedError

# Units, divisors and links are published to 38 digits, and a fee to 18 places.
_RELATIVE_ERROR = Decimal("1e-35")
_FEE_ERROR = Decimal("1e-18")


class Repriced(Struct, frozen=True):
    """What the engine made of the inputs in a level's evidence."""

    plan: Plan
    # As of `valued_at`, with every venue and partition.
    level: Level
    # The instants of the prices that stood at the end.
    last_priced: dict[str, int]
    # By asset, the venues of the last window since then that gross errors left without a price.
    unpriced: dict[str, list[Contribution]]
    # Rows that pricing refused, by venue and cause.
    omitted: Counter[tuple[str, Omission]]
    # Those that were taken as given.
    volumes: list[TrailingVolume]


@exact
def _reprice(
    document: str, parts: EvidenceRecomputation, holdings: list[Holding], until: int
) -> Repriced:
    """Run the real engine over the small log that a level's evidence holds.

    It values the prior state at `valued_at`, and goes on pricing to `until`.
    """
    rulebook, prior = from_json(document), parts.prior_state
    grace = rulebook.price.grace
    pricing, rates, basket = Pricing(), FxBook(), _basket(prior, rulebook)
    for holding in holdings:
        pricing.resume_guard(holding.asset, _guard_before(holding, rulebook))
    level, valuation, omitted, offsets = None, None, Counter[tuple[str, Omission]](), Counter[str]()
    for position, body in enumerate(_evidence_log(document, parts, until + grace), 1):
        if isinstance(body, FxBatch):
            rates.add(body)
        stamp = pricing.read(position, Entry("evidence", offsets[kind := KINDS[type(body)]], body))
        offsets[kind] += 1
        if stamp is None or stamp.clock.time > until + grace:
            continue
        if not stamp.previous:
            _give_volumes(pricing, rulebook, parts)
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
    last = valuation.last_points()
    priced, unpriced = {p.asset: p.time for p in last}, {p.asset: p.unpriced for p in last}
    return Repriced(plan, level, priced, unpriced, omitted, prior.volumes)


class _StatedLedger(VolumeLedger, kw_only=True):
    """It knows the volume of one window. Any other has none, and so gives no price."""

    stated: TrailingVolume

    def between(self, start: int, end: int) -> Decimal:
        stated = self.stated
        return stated.volume if (start, end) == (stated.since, stated.until) else ZERO


def _give_volumes(pricing: Pricing, rulebook: Rulebook, parts: EvidenceRecomputation) -> None:
    if not parts.prior_state.volumes:
        return
    method = rulebook.price
    # A price that still stands may be from an earlier version, with ticks of another length.
    others = (from_json(each.rulebook.document) for each in parts.inputs if each.rulebook)
    ticks = [book.price.every or 0 for book in (rulebook, *others)]
    for each in parts.prior_state.volumes:
        _require(method.needs_volume, "the file states volumes, and the price method reads none")
        name, state = f"{each.asset} on {each.venue}", pricing.assets.get(each.asset)
        market = state and state.markets.get(method.quote, {}).get(each.venue)
        if not market:
            raise CheckFailedError(f"the file has a volume of {name}, and no trade")
        _require(not market.ledgers, f"the file gives the volume of {name} twice")
        _require(each.volume >= 0, f"the volume of {name} is negative")
        market.ledgers.update(dict.fromkeys(ticks, _StatedLedger(stated=each)))


def _guard_before(holding: Holding, rulebook: Rulebook) -> GuardState:
    """What the rule on gross errors brought to a price's window, as far as that mattered.

    Like a divisor, it comes from the index's past, which an audit recomputes.
    """
    reference, lone = None, None
    for part in holding.venues:
        reference = part.gross_errors[0].reference if part.gross_errors else reference
        if part.departure:
            reference, lone = part.departure.reference, LoneVenue(part.venue, part.departure.since)
    return GuardState(rulebook.price.quote, holding.priced - 1, reference, LATEST, lone)


def _evidence_log(document: str, parts: EvidenceRecomputation, end: int) -> Iterator[Body]:
    own = RulebookVersion(document, parts.rulebook_effective)
    lists = parts.directives, parts.inputs, [Excerpt(parts.rulebook_position, rulebook=own)]
    yield Origin("evidence", parts.mode, created=0, fingerprint="")
    # Pricing keeps a market's volume only for a rulebook that it has read.
    first = min(each.position for excerpts in lists for each in excerpts if each.rulebook)
    # The inputs may be packed, so only their places are sorted.
    places = sorted(
        (_place(each, first), which, row)
        for which, excerpts in enumerate(lists)
        for row, each in enumerate(excerpts)
    )
    bodies, late = (lists[which][row].body for _, which, row in places), list[Body]()
    for body in bodies:
        if isinstance(body, Clock) and body.time >= end:
            late.append(body)
            break
        yield body
    yield Clock(end)
    # Data from after the clock entry that completed the value was too late for it. A directive from
    # then is why a later level repeats that value.
    yield from (each for each in chain(late, bodies) if isinstance(each, Clock | Directive))


def _place(excerpt: Excerpt, first_rulebook: int) -> tuple[int, bool]:
    if excerpt.held:
        return -1, False
    if not excerpt.corrects:
        return excerpt.position, False
    return first_rulebook if excerpt.trades else 0, True


def _basket(prior: PriorState, rulebook: Rulebook) -> Basket:
    linked, rule = None, rulebook.level
    if isinstance(rule, Chained):
        if (link := prior.link) is None:
            raise CheckFailedError("a chained level needs the level that it builds on")
        fee = rule.yearly_fee * int(rulebook.schedule.tick or 0) / (DAYS_A_YEAR * DAY)
        linked = Chain(link.level, link.time, link.value, link.base_rate, gross=ONE, fee=fee)
    divisor = prior.divisor_before_fee or prior.divisor or ONE
    return Basket(
        units=dict(prior.units), divisor=divisor, adjustment=prior.adjustment or ZERO, chain=linked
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

    def last_points(self) -> list[Point]:
        return list(map(self._prices.point, filter(self._has, self._basket.units)))

    def _has(self, asset: str) -> bool:
        return self._prices.has(asset) or self._prices.is_overridden(asset)

    def _value(self, at: int, is_close: bool, directives: list[Directive]) -> Level:
        units, conversion = self._basket.units, self._conversion(at)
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
            if prior != PriorState({rule.asset: ONE}, volumes=prior.volumes):
                raise CheckFailedError(f"a fixing holds one {rule.asset} and nothing else")
            return self._prices.price(rule.asset) * rate
        formula = formula_for(self._plan, self._basket, self._prices.price)
        if prior.divisor_before_fee is not None:
            formula.charge_close()
        if prior.link is not None and prior.link.thawed:
            formula.thaw(at)
        return formula.level(at, rate)


@exact
def recompute(level: Level, rulebook_document: str, parts: EvidenceRecomputation) -> Repriced:
    """Raises CheckFailedError at the first thing that the inputs do not bear out."""
    level = underlying(level)
    repeats = level.status in (Status.FROZEN, Status.CARRIED)
    _require(
        parts.valued_at == level.time or (repeats and parts.valued_at < level.time),
        "the inputs are of another instant than the level",
    )
    until = priced_until(level, parts.valued_at)
    found = _reprice(rulebook_document, parts, level.holdings, until)
    expected = _within_error(found.level, level)
    expected = replace(
        expected,
        time=level.time,
        is_close=found.plan.next_close(level.time) == level.time,
        holdings=[_with_guard(h, level, found) for h in _as_published(expected.holdings, level)],
        # These depend on the index's past, which an audit recomputes.
        sequence=level.sequence,
        revision=level.revision,
        fee=level.fee,
        flags=level.flags,
    )
    if repeats or level.status is Status.RESTATED:
        expected = replace(expected, status=level.status, note=level.note)
    # A cause says more than the level that follows from it.
    causes = dict.fromkeys(("holdings", "fx", "divisor", "link", "adjustment"))
    if difference := first_difference(LEVEL.write(level), causes | LEVEL.write(expected)):
        raise CheckFailedError("{} is {}, and the inputs give {}".format(*difference))
    _check_status(level, found, parts.valued_at)
    _check_fee(level, found.plan, parts.prior_state.divisor_before_fee)
    return found


def underlying(level: Level) -> Level:
    """A restated level's note ends with what it would have been, if frozen or carried."""
    why, repeats, _ = level.note.rpartition("; ")[2].partition(": the value of ")
    if level.status is Status.RESTATED and level.revision and repeats:
        return replace(level, status=Status.FROZEN if why == "frozen" else Status.CARRIED)
    return level


def priced_until(level: Level, valued_at: int) -> int:
    """A carried level must also show that its own window gave no price."""
    return level.time if level.status is Status.CARRIED else valued_at


def _within_error(found: Level, published: Level) -> Level:
    """The published figures, where they differ only in the digits that the prior state lacks."""

    def agree(a: Decimal | None, b: Decimal | None) -> bool:
        if a is None or b is None:
            return False
        return abs(a - b) <= _RELATIVE_ERROR * (abs(a) + abs(found.adjustment or ZERO))

    if agree(found.divisor, published.divisor):
        found = replace(found, divisor=published.divisor)
    if agree(found.unrounded, published.unrounded):
        assert found.level is not None
        assert published.unrounded is not None
        places = -int(found.level.as_tuple().exponent)
        found = replace(
            found, unrounded=published.unrounded, level=rounded(published.unrounded, places)
        )
    return found


def _as_published(holdings: list[Holding], level: Level) -> list[Holding]:
    """Few ticks name venues. A close also names those that had no data, which evidence lacks."""
    published = {each.asset: each for each in level.holdings}
    is_own_close = level.is_close and level.status not in (Status.FROZEN, Status.CARRIED)
    shown = []
    # The order of a JSON object's names is not signed, so the level's own order holds.
    places = {asset: place for place, asset in enumerate(published)}
    for each in sorted(holdings, key=lambda each: places.get(each.asset, len(places))):
        named = published[each.asset].venues if each.asset in published else []
        if not (named or is_own_close):
            shown.append(replace(each, venues=[], partitions=[]))
            continue
        parts = {part.venue: part for part in named if part.left_out and not part.is_guarded}
        parts |= {p.venue: p for p in each.venues if p.price or p.is_guarded or p in named}
        in_order = [parts.pop(part.venue) for part in named if part.venue in parts]
        has_partitions = is_own_close or published[each.asset].partitions
        partitions = each.partitions if has_partitions else []
        shown.append(replace(each, venues=[*in_order, *parts.values()], partitions=partitions))
    return shown


def _with_guard(holding: Holding, level: Level, found: Repriced) -> Holding:
    """Evidence lacks a vendor's earlier price, and windows that are frozen or have no volume."""
    published = next((each for each in level.holdings if each.asset == holding.asset), holding)
    rulebook = found.plan.rulebook
    if (factor := rulebook.guards.gross_error_factor) and not rulebook.price.has_venues:
        jumps = [jump for part in published.venues for jump in part.gross_errors]
        if jumps and all(factor_between(each.price, each.reference) > factor for each in jumps):
            return replace(holding, venues=published.venues)
    if level.status is Status.CARRIED:
        return replace(holding, unpriced=found.unpriced[holding.asset])
    if level.status is Status.FROZEN or found.volumes:
        return replace(holding, unpriced=published.unpriced)
    return holding


def _check_status(level: Level, found: Repriced, valued_at: int) -> None:
    plan, at = found.plan, level.time
    rulebook, method = plan.rulebook, plan.rulebook.price
    _require(plan.is_valuation(at), "the rulebook has no tick or close at the level's time")
    _require(level.revision > 0 or level.status is not Status.RESTATED, "nothing was restated")
    _require(at not in plan.withheld, "a directive withholds this level")
    if level.status is Status.FROZEN:
        _require(plan.is_frozen(at), "no directive freezes the index")
        _require(_is_last_before_freeze(plan, valued_at, at), "the level repeats the wrong value")
        return
    # An index that opens during a freeze has its first value.
    may_be_first = isinstance(rulebook.level, BasketFormula) and (
        rulebook.takeover or level.level == rulebook.level.base_level
    )
    _require(not plan.is_frozen(at) or bool(may_be_first), "a directive freezes the index")
    missed = rulebook.is_fixing and method.missed(at, found.last_priced[level.holdings[0].asset])
    _require(
        missed == (level.status is Status.CARRIED),
        f"the level is {level.status}, and its window gave {'no' if missed else 'a'} price",
    )


def _is_last_before_freeze(plan: Plan, valued_at: int, at: int) -> bool:
    if plan.rulebook.is_fixing:
        # Any number of carried fixings may lie between.
        return valued_at < at
    following = plan.schedule.next_valuation(valued_at + 1)
    while following in plan.withheld:
        following = plan.schedule.next_valuation(following + 1)
    return following <= at and plan.is_frozen(following)


def _check_fee(level: Level, plan: Plan, before: Decimal | None) -> None:
    """After a freeze or a takeover, one close reports the fee of several."""
    if level.divisor is None or plan.rulebook.takeover or plan.past(Event.FREEZE, level.time):
        return
    assert level.unrounded is not None
    fee = level.unrounded * (level.divisor / (before or level.divisor) - 1)
    _require(
        abs(fee - (level.fee or 0)) <= _FEE_ERROR,
        f"fee is {level.fee}, and the divisor's step gives {plain(rounded(fee, 18))}",
    )


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise CheckFailedError(problem)
