"""One basket's course through one frame: launch, events, reviews and rebalances."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property

from msgspec import Struct

from truemark.engine.clock import Mode, Stamp
from truemark.engine.decimals import ZERO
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
    Review,
    SelectionFrame,
    Target,
)
from truemark.engine.rulebook.levels import Chained
from truemark.engine.selection import launch
from truemark.engine.selection.events import MarketEvents
from truemark.engine.selection.membership import Membership, Pending, in_coins_of
from truemark.engine.selection.pro_formas import pro_forma, pro_formas_at, pro_formas_for_directives
from truemark.engine.selection.reference_data import ReferenceData
from truemark.engine.selection.review import Ranking, Reviewer
from truemark.engine.selection.supply import Supplies
from truemark.engine.selection.supply_guard import SupplyGuard

# Is given each review as it is made, and returns the one that counts.
OnReview = Callable[[Review, Ranking], tuple[Review, Ranking]]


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
        on_review: OnReview,
    ) -> None:
        self._data = reference
        self._fx = fx
        self._plan = plan
        self._rulebook = plan.rulebook
        self._state = state
        self._stamp = frame.stamp
        self._out = out
        self._on_review = on_review
        self._is_first_release = frame.stamp.clock.engine_version == 0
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
        if not self._is_first_release:
            self._announce_new_directives()
        if due := due_in(self._plan, self._state, self._stamp, supply_changes):
            for at in due.instants():
                self._act_at(at, due)
        self._prices.finish()

    def _announce_new_directives(self) -> None:
        """A pro-forma is revised when a directive is logged, and not only once that acts."""
        plan, state = self._plan, self._state
        if any(_may_have_changed(each, plan) for each in state.pending):
            self._out.pro_formas.extend(pro_formas_for_directives(plan, state, self._stamp.since))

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
            self._adopt(*self._review(self._reviewer(), state.members, state.barred(at)), reviewed)
        self._trade(at, reviewed is not None or is_eventful, reweight or is_eventful, before)

    def _trade(self, at: int, has_news: bool, reweight: bool, instructed: int) -> None:
        plan, state = self._plan, self._state
        may_reweight = plan.is_valuation(at) and not (
            plan.is_frozen(at) or plan.in_force(Event.SUSPEND_REWEIGHTING, at)
        )
        is_blocked = not plan.is_valuation(at) or plan.puts_off_rebalances(at)
        if not self._is_first_release:
            self._out.pro_formas.extend(pro_formas_at(plan, state, at, is_blocked=is_blocked))
            state.pending = [p for p in state.pending if not state.is_overtaken(plan, p, at)]
        is_due = self._skip_to_due(at)
        if self._is_first_release and has_news:
            self._out.pro_formas.extend(
                pro_forma(plan, each, at, *self._basket_of(each))
                for each in state.pending
                if each.has_pro_forma and each.rebalance.effect > at
            )
        if is_due and not is_blocked:
            self._rebalance(state.pending.pop(0))
            reweight = True
        if may_reweight and (reweight or len(self._out.instructions) > instructed):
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

    def _review(
        self, reviewer: Reviewer, incumbents: Collection[str], barred: Collection[str]
    ) -> tuple[Review, Ranking]:
        return self._on_review(*reviewer.review(incumbents, barred))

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

    def _basket_of(self, pending: Pending) -> tuple[list[Target], list[str]]:
        """The first release drew it by the present rulebook, whichever had reviewed it."""
        now, ranking = self._prices.now, pending.ranking
        if not self._is_first_release:
            return pending.basket(self._plan, now)
        targets, flags = self._choose(ranking)
        return in_coins_of(self._plan, targets, ranking.time, now), flags

    def _rebalance(self, pending: Pending) -> None:
        targets, flags = self._basket_of(pending)
        if targets:
            self._events.lapse()
            self._hold(Action.REBALANCE, "rebalance", targets, flags)
        else:
            self._events.notify("no asset is eligible, so the basket stays as it is")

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
        guarded = [] if self._is_first_release else sorted(supplies.guarded)
        self._guard.report(at, [each for each in guarded if each not in state.guarded])
        if (units, guarded) != (state.supplies, state.guarded):
            state.supplies, state.guarded = units, guarded
            targets = [Target(asset, ZERO, held) for asset, held in units.items()]
            self._instruct(Action.REWEIGHT, "", targets, guarded)

    def _launch(self, at: int) -> None:
        takeover, backlog = self._rulebook.takeover, self._plan.backlog(at)
        barred = {directive.asset for directive in backlog if directive.event.has(Trait.TAKES_OUT)}
        reviewer = self._reviewer()
        review, ranking = self._review(reviewer, takeover.units if takeover else (), barred)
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


def _may_have_changed(pending: Pending, plan: Plan) -> bool:
    """The first release did not remember its pro-formas, so an upgrade announces them again."""
    is_known = pending.announced is not None and pending.directives_seen == plan.count
    return pending.has_pro_forma and not is_known
