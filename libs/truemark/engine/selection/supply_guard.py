"""The automatic guard that holds a supply which has jumped, until someone releases it."""

from collections.abc import Iterable

from truemark.engine.decimals import plain, reported, settled
from truemark.engine.directives import Directive, Event
from truemark.engine.plan import Plan
from truemark.engine.results import Notice
from truemark.engine.selection.membership import Membership
from truemark.engine.selection.reference_data import ReferenceData
from truemark.engine.selection.supply import Supplies


class SupplyGuard:
    """Applies one rulebook's `guards.supply_jump`."""

    def __init__(
        self, reference: ReferenceData, plan: Plan, state: Membership, notices: list[Notice]
    ) -> None:
        self._reference = reference
        self._plan = plan
        self._state = state
        self._notices = notices

    def release(self, directives: Iterable[Directive]) -> None:
        """What the sources say from now on is taken as good."""
        for directive in directives:
            if directive.event is Event.RELEASE_SUPPLY:
                self._state.held.pop(directive.asset, None)
                self._state.accepted.pop(directive.asset, None)

    def report(self, at: int, newly_held: Iterable[str]) -> None:
        """Of the members whose supply is held, those that `check` has not told of."""
        for asset in newly_held:
            if asset not in self._state.held:
                text = f"the supply of {asset} jumped, and is held at its last good value"
                ticker = self._plan.rulebook.ticker
                self._notices.append(Notice(ticker, at, text, kind="supply_held"))

    def check(self, at: int) -> None:
        """Compare each supply with the last good one. One that comes back is let go by itself."""
        plan, state = self._plan, self._state
        if (limit := plan.rulebook.guards.supply_jump) is None:
            state.held.clear()
            state.accepted.clear()
            return
        supplies = Supplies(self._reference, plan)
        for asset in self._reference.known_at(at):
            if (supply := supplies.reported(asset, at)) is None:
                continue
            then, good = state.accepted.get(asset, (at, supply))
            good *= plan.coins_between(asset, then, at)
            # A fall counts like the rise that would undo it, so that a halving is a jump of 100%.
            if settled(max(supply / good, good / supply)) <= 1 + limit:
                state.accepted[asset] = at, supply
                state.held.pop(asset, None)
            elif asset not in state.held:
                state.held[asset] = state.accepted[asset]
                old, new = plain(reported(good)), plain(reported(supply))
                text = f"the supply of {asset} jumped to {new}, and is held at {old}"
                self._notices.append(Notice(plan.rulebook.ticker, at, text, kind="supply_held"))
