"""One basket's course through one frame: launch, events, reviews and rebalances."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cached_property

from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.clock import Mode, Stamp
from truemark.engine.decimals import ZERO, reported
from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.fx import FxBook
from truemark.engine.instants import MINUTE, from_datetime, grid
from truemark.engine.plan import Plan
from truemark.engine.price_book import PriceBook
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.results import (
    Action,
    Instruction,
    PriceFrame,
    ProForma,
    Review,
    SelectionFrame,
    Target,
)
from truemark.engine.rulebook.levels import Chained
from truemark.engine.selection import launch
from truemark.engine.selection.events import MarketEvents
from truemark.engine.selection.membership import Membership, Pending
from truemark.engine.selection.reference_data import ReferenceData
from truemark.engine.selection.review import Ranking, Reviewer
from truemark.engine.selection.supply import Supplies
from truemark.engine.selection.supply_guard import SupplyGuard


class DueInstants(Struct, frozen=True):
    """The instants of one frame at which selection has something to do for one basket."""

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


class Selector:
    """Takes one basket through one frame. All that outlasts the frame is in the `Membership`."""

    def __init__(
        self,
        reference: ReferenceData,
        fx: FxBook,
        plan: Plan,
        state: Membership,
        frame: PriceFrame,
        out: SelectionFrame,
    ) -> None:
        self._data = reference
        self._fx = fx
        self._plan = plan
        self._rulebook = plan.rulebook
        self._state = state
        self._stamp = frame.stamp
        self._out = out
        self._prices = PriceBook(plan, state.prices, frame)

    # Most frames need none of these three.
    @cached_property
    def _reference(self) -> ReferenceData:
        return self._data.holding(self._state.held)

    @cached_property
    def _events(self) -> MarketEvents:
        plan, out = self._plan, self._out
        return MarketEvents(
            self._reference, plan, self._prices, self._state, out.instructions, out.notices
        )

    @cached_property
    def _guard(self) -> SupplyGuard:
        return SupplyGuard(self._reference, self._plan, self._state, self._out.notices)

    def run(self, supply_changes: Iterable[int]) -> None:
        if due := due_in(self._plan, self._state, self._stamp, supply_changes):
            for at in due.instants():
                self._act_at(at, due)
        self._prices.finish()

    def _act_at(self, at: int, due: DueInstants) -> None:
        self._prices.move_to(at)
        is_close, start = at in due.closes, self._plan.start
        if is_close:
            self._remember_close(at)
        if self._state.launched is not None:
            directives, reviewed = due.directives.get(at, []), due.reviews.get(at)
            self._step(at, directives, is_close, reviewed, at in due.reweights)
        elif at == start or (at > start and (is_close or at in due.attempts)):
            self._launch(at)

    def _remember_close(self, at: int) -> None:
        inputs, closes = self._rulebook.weight_inputs, self._state.closes
        if inputs.closes == 1:
            return
        schedule = self._plan.schedule
        counts = (
            schedule.has_close
            if inputs.close_days == "every"
            else schedule.calendar.is_business_day
        )
        if counts(schedule.date_of(at)):
            closes[at] = {asset: self._prices.price(asset) for asset in self._prices.assets()}
            for old in sorted(closes)[: -inputs.closes]:
                del closes[old]

    def _step(
        self,
        at: int,
        directives: list[Directive],
        is_close: bool,
        reviewed: Rebalance | None,
        reweight: bool,
    ) -> None:
        state, before, is_eventful = self._state, len(self._out.instructions), bool(directives)
        for directive in directives:
            if directive.event is Event.REDENOMINATION:
                self._events.redenominate(directive)
        self._guard.release(directives)
        if is_close or reweight or reviewed is not None:
            self._guard.check(at)
        frozen = self._plan.is_frozen(at)
        thawed = any(directive.event is Event.UNFREEZE for directive in directives)
        directives = [
            directive for directive in directives if directive.event.has(Trait.CHANGES_MEMBERS)
        ]
        if frozen:
            state.waiting += directives
        else:
            self._apply_events(directives, is_close, thawed)
        if reviewed is not None:
            self._adopt(*self._reviewer().review(state.members, state.barred(at)), reviewed)
        is_due = self._skip_to_due(at)
        if reviewed is not None or is_eventful:
            self._out.pro_formas.extend(self._pro_formas(at))
        if frozen or not self._plan.is_valuation(at):
            return
        self._trade(at, is_due, reweight or is_eventful or len(self._out.instructions) > before)

    def _trade(self, at: int, is_due: bool, reweight: bool) -> None:
        """A rebalance both restructures and reweights, so either suspension defers it."""
        if self._plan.in_force(Event.SUSPEND_REWEIGHTING, at):
            return
        if is_due and not self._plan.in_force(Event.SUSPEND_RESTRUCTURING, at):
            self._rebalance(self._state.pending.pop(0).ranking)
            reweight = True
        if reweight:
            self._reweight(at)

    def _apply_events(self, directives: list[Directive], is_close: bool, thawed: bool) -> None:
        if is_close or thawed:
            waiting, self._state.waiting = self._state.waiting, []
            for directive in waiting:
                self._events.apply(directive, is_new=thawed)
        for directive in directives:
            self._events.apply(directive, is_new=True)
        if is_close:
            self._events.rechoose_branches()

    def _reviewer(self) -> Reviewer:
        return Reviewer(self._reference, self._plan, self._prices, self._state.closes)

    def _adopt(self, review: Review, ranking: Ranking, rebalance: Rebalance | None) -> None:
        self._out.reviews.append(review)
        self._state.ranking = ranking
        if rebalance is not None:
            self._state.pending.append(Pending(rebalance, ranking))

    def _skip_to_due(self, at: int) -> bool:
        """Whether a rebalance is due. Of several, as after a freeze, only the last one is kept."""
        due = self._state.due(self._plan, at)
        del self._state.pending[: max(due, default=0)]
        return bool(due)

    def _choose(self, ranking: Ranking) -> tuple[list[Target], list[str]]:
        admitted = self._plan.named(Event.ADMIT, self._prices.now)
        return ranking.choose(self._rulebook, self._state.barred(ranking.time), admitted)[1:]

    def _pro_formas(self, at: int) -> Iterator[ProForma]:
        """A random rebalance has none: its new weights are known only once they hold."""
        for each in self._state.pending:
            rebalance, ranking = each.rebalance, each.ranking
            if rebalance.window_end is None and rebalance.effect > at:
                chosen, flags = self._choose(ranking)
                targets = [
                    Target(t.asset, reported(t.weight), t.units and reported(t.units))
                    for t in self._in_todays_coins(chosen, ranking)
                ]
                announced = max(at, rebalance.announcement or at)
                ticker = self._rulebook.ticker
                yield ProForma(
                    ticker, at, ranking.time, announced, rebalance.effect, targets, flags
                )

    def _rebalance(self, ranking: Ranking) -> None:
        targets, flags = self._choose(ranking)
        if targets:
            self._events.lapse()
            self._hold(
                Action.REBALANCE, "rebalance", self._in_todays_coins(targets, ranking), flags
            )
        else:
            self._events.notify("no asset is eligible, so the basket stays as it is")

    def _in_todays_coins(self, targets: list[Target], ranking: Ranking) -> list[Target]:
        def units(target: Target) -> Decimal | None:
            ratio = self._plan.coins_between(target.asset, ranking.time, self._prices.now)
            return None if target.units is None else target.units * ratio

        return [replace(target, units=units(target)) for target in targets]

    def _reweight(self, at: int) -> None:
        """The chained formula holds each member's present supply."""
        basis, state = self._rulebook.weight_inputs.supply, self._state
        if not isinstance(self._rulebook.level, Chained):
            return
        supplies, units = Supplies(self._reference, self._plan), {}
        for asset in state.members:
            circulating = supplies.last_known(asset, at)
            supply = circulating and supplies.of(basis, asset, at, circulating)
            units[asset] = supply or state.supplies.get(asset) or circulating or ZERO
        if units != state.supplies:
            state.supplies = units
            targets = [Target(asset, ZERO, held) for asset, held in units.items()]
            self._instruct(Action.REWEIGHT, "", targets)

    def _launch(self, at: int) -> None:
        takeover, backlog = self._rulebook.takeover, self._plan.backlog(at)
        barred = {directive.asset for directive in backlog if directive.event.has(Trait.TAKES_OUT)}
        reviewer = self._reviewer()
        review, ranking = reviewer.review(takeover.units if takeover else (), barred)
        targets, flags = self._choose(ranking)
        obstacles = launch.missing_data(self._plan, self._stamp.mode, reviewer.screen, self._fx, at)
        if takeover is not None:
            supplies = Supplies(self._reference, self._plan)
            obstacles += launch.takeover_obstacles(self._plan, takeover, self._prices, supplies)
        elif not targets:
            obstacles.append(launch.why_none_is_eligible(review))
        if obstacles:
            self._instruct(Action.WAIT, "; ".join(obstacles))
            return
        self._state.launched = at
        self._guard.check(at)
        directives = [
            directive for directive in backlog if directive.event.has(Trait.CHANGES_MEMBERS)
        ]
        if takeover is None:
            self._adopt(review, ranking, None)
            self._hold(Action.LAUNCH, "start", targets, flags)
            self._events.pass_over(directives)
            return
        # Between a review and its effect, the review is made again on today's data.
        coming = launch.first_rebalance_after(self._plan, takeover)
        self._adopt(review, ranking, coming if coming and coming.review <= at else None)
        as_of = from_datetime(takeover.as_of)
        held = [
            Target(asset, ZERO, units * self._plan.coins_per_old(asset, as_of, at))
            for asset, units in takeover.units.items()
        ]
        self._hold(Action.TAKE_OVER, "takeover", held, [])
        self._step(at, directives, is_close=False, reviewed=None, reweight=True)

    def _hold(self, action: Action, reason: str, targets: list[Target], flags: list[str]) -> None:
        self._state.members = [target.asset for target in targets]
        if isinstance(self._rulebook.level, Chained):
            self._state.supplies = {target.asset: target.units or ZERO for target in targets}
        self._instruct(action, reason, targets, flags)

    def _instruct(
        self, action: Action, reason: str, targets: Iterable[Target] = (), flags: Iterable[str] = ()
    ) -> None:
        ticker, now = self._rulebook.ticker, self._prices.now
        self._out.instructions.append(
            Instruction(ticker, now, action, reason, list(targets), list(flags))
        )
