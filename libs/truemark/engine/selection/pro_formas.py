"""Announcing a pending rebalance, and each change to it."""

from collections.abc import Iterator

from msgspec.structs import replace

from truemark.engine.decimals import reported
from truemark.engine.plan import Plan
from truemark.engine.results import ProForma, Target
from truemark.engine.selection.membership import Membership, Pending

_OVERTAKEN = "withdrawn: a later review takes its place"


def pro_formas_for_directives(plan: Plan, state: Membership, time: int) -> Iterator[ProForma]:
    """Those that change with the directives which were logged by `time`, however far ahead."""
    for pending in state.pending:
        if pending.has_pro_forma:
            found = _coming(plan, pending, time, plan.schedule.next_valuation(time))
            is_put_off = bool(pending.announced and pending.announced.is_put_off)
            yield from _issue(plan, state, pending, replace(found, is_put_off=is_put_off))


def pro_formas_at(
    plan: Plan, state: Membership, at: int, *, is_blocked: bool
) -> Iterator[ProForma]:
    """Those that change at a valuation. `is_blocked` says that no rebalance can be made at it.

    A review's last one says how it ended, so a reader needs nothing else to know what is pending.
    """
    for pending in state.pending:
        if not pending.has_pro_forma:
            continue
        found = _coming(plan, pending, at, at)
        if state.is_overtaken(plan, pending, at):
            found = replace(found, targets=[], flags=[_OVERTAKEN], events=[])
        elif found.effect <= at:
            found = replace(found, is_put_off=True) if is_blocked else replace(found, effect=at)
        yield from _issue(plan, state, pending, found)


def _coming(plan: Plan, pending: Pending, time: int, earliest: int) -> ProForma:
    targets, flags = pending.basket(plan, earliest)
    found = pro_forma(plan, pending, time, targets, flags)
    return replace(found, events=pending.events(plan, targets, earliest))


def _issue(plan: Plan, state: Membership, pending: Pending, found: ProForma) -> Iterator[ProForma]:
    """As the review's next revision, unless it says what the last one did."""
    last, pending.directives_seen = pending.announced, plan.count
    if last is None or not says_the_same(last, found):
        time = _free_time(state, pending, found.time)
        announced = max(found.announced, last.announced) if last else found.announced
        revision = last.revision + 1 if last else 0
        pending.announced = replace(found, time=time, announced=announced, revision=revision)
        yield pending.announced


def pro_forma(
    plan: Plan, pending: Pending, time: int, targets: list[Target], flags: list[str]
) -> ProForma:
    rebalance = pending.rebalance
    shown = [Target(t.asset, reported(t.weight), t.units and reported(t.units)) for t in targets]
    announced = max(time, rebalance.announcement or time)
    dates = time, pending.ranking.time, announced, rebalance.effect
    return ProForma(plan.rulebook.ticker, *dates, shown, flags)


def says_the_same(one: ProForma, other: ProForma) -> bool:
    issue = ("time", "announced", "revision", "is_correction")
    return replace(one, **{name: getattr(other, name) for name in issue}) == other


def _free_time(state: Membership, pending: Pending, time: int) -> int:
    """A review's pro-formas never go back in time, and two reviews' never share an instant."""
    time = max(time, pending.announced.time if pending.announced else time)
    others = [each.announced for each in state.pending if each is not pending]
    while any(each and each.time == time for each in others):
        time += 1
    return time
