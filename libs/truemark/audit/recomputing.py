"""Holding a published level against what its inputs give."""

from decimal import Decimal

from msgspec.structs import replace

from truemark.audit.evidence import EvidenceRecomputation
from truemark.audit.repricing import Repriced, reprice
from truemark.engine.decimals import ZERO, exact, plain, rounded
from truemark.engine.directives import Event
from truemark.engine.plan import Plan
from truemark.engine.results import Holding, Level, Status
from truemark.engine.rulebook.levels import BasketFormula
from truemark.signing.canonical_json import first_difference
from truemark.signing.layouts import LEVEL
from truemark.signing.signed_level import CheckFailedError

# Units, divisors and links are published to 38 digits, and a fee to 18 places.
_RELATIVE_ERROR = Decimal("1e-35")
_FEE_ERROR = Decimal("1e-18")


@exact
def recompute(level: Level, rulebook_document: str, parts: EvidenceRecomputation) -> Repriced:
    """Raises CheckFailedError at the first thing that the inputs do not bear out."""
    level = underlying(level)
    repeats = level.status in (Status.FROZEN, Status.CARRIED)
    _require(
        parts.valued_at == level.time or (repeats and parts.valued_at < level.time),
        "the inputs are of another instant than the level",
    )
    found = reprice(rulebook_document, parts, priced_until(level, parts.valued_at))
    expected = _within_error(found.level, level)
    expected = replace(
        expected,
        time=level.time,
        is_close=found.plan.next_close(level.time) == level.time,
        holdings=_as_published(expected.holdings, level),
        # These depend on the index's past, which an audit recomputes.
        sequence=level.sequence,
        revision=level.revision,
        fee=level.fee,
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
    """Ticks name no venues. A close also names those that had no data, which evidence lacks."""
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
        parts = {part.venue: part for part in named if part.left_out}
        parts |= {part.venue: part for part in each.venues if part.price or part in named}
        in_order = [parts.pop(part.venue) for part in named if part.venue in parts]
        shown.append(replace(each, venues=[*in_order, *parts.values()]))
    return shown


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
