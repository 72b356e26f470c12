"""Announcing a pending rebalance, and each change to it."""

from collections.abc import Iterator

from msgspec.structs import replace

from truemark.engine.decimals import reported
from truemark.engine.plan import Plan
from truemark.engine.results import ProForma, Target
from truemark.engine.selection.membership import Membership, Pending


def changed_pro_formas(
    plan: Plan, state: Membership, now: int, time: int, *, is_blocked: bool = False
) -> Iterator[ProForma]:
    """One for each pending rebalance that is not as it was last announced.

    `state` is as of `now`, and `time` is when the change became known. `is_blocked` says that a
    rebalance which is due has to wait.
    """
    for pending in state.pending:
        pending.directives_seen = plan.count
        if not pending.has_pro_forma:
            continue
        last, until = pending.announced, time if time == now else plan.schedule.next_valuation(time)
        targets, flags = pending.basket(plan, state, now, until)
        found = replace(
            pro_forma(plan, pending, _free_time(state, pending, time), targets, flags),
            events=pending.events(plan, targets, until),
            is_put_off=bool(last and last.is_put_off)
            or (is_blocked and pending.rebalance.effect <= now),
        )
        if last is None:
            pending.announced = found
        elif not says_the_same(last, found):
            announced = max(found.announced, last.announced)
            pending.announced = replace(found, announced=announced, revision=last.revision + 1)
        else:
            continue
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
