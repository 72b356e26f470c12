"""The instants of one frame at which selection has something to do for one basket."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from truemark.engine.clock import Mode, Stamp
from truemark.engine.directives import Directive
from truemark.engine.instants import MINUTE, grid
from truemark.engine.plan import Plan
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.rulebook.levels import Chained
from truemark.engine.selection.membership import Membership


class DueInstants(Struct, frozen=True):
    plan: Plan
    state: Membership
    candidates: set[int]
    closes: set[int]
    directives: dict[int, list[Directive]]
    reviews: dict[int, Rebalance]
    # Where a chained index takes in a new supply.
    reweights: set[int]
    # Where an index that has not launched tries to, besides its start and the closes.
    attempts: set[int]

    def instants(self) -> Iterator[int]:
        """In order. Each is judged by the state that the one before has left."""
        eventful = self.reweights.union(self.directives, self.reviews)
        return (at for at in sorted(self.candidates) if at in eventful or not self._is_idle(at))

    def _is_idle(self, at: int) -> bool:
        state, rulebook = self.state, self.plan.rulebook
        if state.launched is None or (state.pending and state.due(self.plan, at)):
            return False
        return at not in self.closes or not (
            state.waiting
            or state.forks
            or state.accepted
            or rulebook.guards.supply_jump is not None
            or rulebook.weight_inputs.closes > 1
        )


def due_in(
    plan: Plan, state: Membership, stamp: Stamp, supply_changes: Iterable[int]
) -> DueInstants | None:
    """None where the frame completes no instant that could matter."""
    span, reweights, attempts = plan.span(stamp), set(), set()
    if isinstance(plan.rulebook.level, Chained):
        reweights = {at for at in map(plan.schedule.next_valuation, supply_changes) if at in span}
    if not state.launched and stamp.mode is not Mode.REPLAY and stamp.clock.ticks:
        attempts = set(filter(plan.is_valuation, grid(span.after, span.until, MINUTE)))
    if not (candidates := plan.key_instants(span).union(reweights, attempts)):
        return None
    closes, reviews = set(plan.closes(span)), {each.review: each for each in plan.rebalances(span)}
    return DueInstants(
        plan, state, candidates, closes, plan.directives(span), reviews, reweights, attempts
    )
