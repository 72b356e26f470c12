"""Trying out directives on a copy of the engine."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field

from msgspec.structs import replace

from truemark.engine.calculation.held_closes import is_held
from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import Clock, Mode, Stamp
from truemark.engine.decimals import total
from truemark.engine.directives import ENDED_BY, Directive, Event, Trait
from truemark.engine.instants import DAY, LATEST
from truemark.engine.log import Entry
from truemark.engine.pipeline import EngineState, Frames, Pipeline
from truemark.engine.plan import Plan
from truemark.engine.price_book import PriceBook
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import Level, Notice, Point, PriceFrame, ProForma
from truemark.engine.selection.pro_formas import pro_forma
from truemark.engine.selection.review import Reviewer
from truemark.engine.selection.stage import Selection
from truemark.engine.selection.supply import Supplies
from truemark.engine.stage import Stage
from truemark_oversight.effects import Weights

_NO_PRICES = PriceFrame(Stamp("", Mode.REPLAY, 0, 0, 0, Clock(0)), [], [], [], [])

# Further ahead, the last prices and supplies would be too old for a review to accept.
LOOK_AHEAD = 3 * DAY
_MOST_SHOWN = 5


class WhatIf(Pipeline):
    """A copy of the engine. It takes entries that are not in the log, and shows its inner state."""

    def __init__(self, state: EngineState, tickers: Collection[str] | None = None) -> None:
        """With `tickers`, it computes no other index."""
        owns = None if tickers is None else tickers.__contains__
        self.pricing = Pricing(state.pricing)
        self.selection = Selection(state.selection, owns)
        self.calculation = Calculation(state.calculation, owns)
        if tickers is not None:
            self.pricing.plans = {ticker: self.pricing.plans[ticker] for ticker in tickers}
        self.steps: tuple[Stage, ...] = (self.pricing, self.selection, self.calculation)

    @classmethod
    def of(cls, engine: Pipeline) -> "WhatIf":
        return cls(engine.state())

    @property
    def clock(self) -> int:
        return self.calculation.progress.clock

    def give(self, body: Directive | Clock) -> Frames | None:
        position = max(step.progress.position for step in self.steps) + 1
        return self.read(position, Entry("a preview", position, body))

    def bring_forward(self, until: int) -> None:
        """Let the logged directives that are due by an instant act now."""
        for timed in sorted(self.calculation.directives, key=lambda timed: timed.since):
            if self.clock < timed.since <= until and not timed.directive.event.has(Trait.FINAL):
                self.give(replace(timed.directive, time=self.clock))

    def plan(self, ticker: str, at: int | None = None) -> Plan:
        return self.calculation.plans[ticker].at(self.clock if at is None else at)

    def tags(self, ticker: str, at: int | None = None) -> Mapping[str, set[str]]:
        """The assets under each tag for one index. With no ticker, the tags common to all."""
        at = self.clock if at is None else at
        timeline = sorted(self.selection.directives, key=lambda timed: timed.since)
        given = (timed.directive for timed in timeline if timed.since <= at)
        own = (each for each in given if each.ticker in ("", ticker))
        return {
            tag: found for tag, found in self.selection.reference.tagged(at, own).items() if found
        }

    def guarded(self, ticker: str) -> set[str]:
        """The assets whose supply either of the rulebook's guards holds."""
        plan, held, at = self.plan(ticker), self.selection.membership(ticker).held, self.clock
        supplies, rule = Supplies(self.selection.reference, plan), plan.rulebook.selection
        for asset, history in self.selection.reference.histories.items():
            if rule and history.jumps and (circulating := supplies.reported(asset, at)):
                for kind in {rule.rank_by, plan.rulebook.weight_inputs.supply}:
                    supplies.of(kind, asset, at, circulating)
        return supplies.guarded | held.keys()

    def withheld(self, ticker: str) -> set[int]:
        """The closes to come that will not be published."""
        plans = self.calculation.plans[ticker].versions()
        found = (close for plan in plans for close in plan.withheld if close in plan.era)
        return {close for close in found if close >= self.clock}

    def standing_decisions(self) -> object:
        """All that directives have settled for the time to come, to be compared with another's."""
        given = self.calculation.directives
        keys = [t.directive.token for t in given if t.directive.event is Event.SIGNING_KEY]
        later = [timed.directive for timed in given if timed.since > self.clock]
        ratios = [t.directive for t in given if t.directive.event is Event.REDENOMINATION]
        by_index = [self._standing_for(ticker) for ticker in self.calculation.plans]
        return keys[-1:], later, ratios, self.tags(""), by_index

    def position(self, ticker: str) -> object:
        """What an index holds and carries on with, to be compared with another's."""
        basket, state = self.calculation.basket(ticker), self.selection.membership(ticker)
        held = basket.units, basket.divisor, basket.adjustment, basket.held_closes
        last = basket.last.level if basket.last else None
        pending = [each.basket(self.plan(ticker), self.clock) for each in state.pending]
        return deepcopy([held, last, state.waiting, state.forks, pending])

    def weights(self, ticker: str, at: int) -> Weights:
        """Of the basket that is held, at its last prices."""
        basket = self.calculation.basket(ticker)
        price = self._book(ticker, basket.prices, at).price
        values = {asset: units * price(asset) for asset, units in basket.units.items()}
        whole = total(values.values())
        return {asset: value / whole for asset, value in values.items()}

    def pro_formas(self, ticker: str) -> list[ProForma]:
        """What each announced rebalance will bring, given every directive so far."""
        plan, state, found = self.plan(ticker), self.selection.membership(ticker), []
        now, until = (
            self.clock - plan.rulebook.price.grace,
            plan.schedule.next_valuation(self.clock),
        )
        for pending in (each for each in state.pending if each.has_pro_forma):
            targets, flags = pending.basket(plan, until)
            events = pending.events(plan, targets, until)
            found.append(replace(pro_forma(plan, pending, now, targets, flags), events=events))
        return found

    def next_basket(self, ticker: str, at: int, *, afresh: bool = False) -> Weights:
        """That of a pending review. With none, or `afresh`, what a review would find at `at`."""
        plan, state = self.plan(ticker, at), self.selection.membership(ticker)
        if state.pending and not afresh:
            targets, _ = state.pending[-1].basket(plan, at)
        else:
            reference = self.selection.reference.holding(state.held)
            reviewer = Reviewer(reference, plan, self._book(ticker, state.prices, at), state.closes)
            barred = state.barred(at + 1)
            _, ranking = reviewer.review(state.members, barred)
            _, targets, _ = ranking.choose(plan.rulebook, barred, plan.named(Event.ADMIT, at))
        return {target.asset: target.weight for target in targets}

    def _standing_for(self, ticker: str) -> object:
        plan = self.plan(ticker)
        acts = max(plan.schedule.next_valuation(self.clock), plan.start)
        in_force = {
            # An amount is in the coins of its directive's time.
            (event, asset): (given.amount, plan.coins_per_old(asset, given.time, acts))
            for event in ENDED_BY
            for asset in plan.named(event, acts)
            if (given := plan.in_force(event, acts, asset))
        }
        series = [version.series_at(self.clock).id for version in plan.versions()]
        tags = self.tags(ticker), self.tags(ticker, LATEST)
        has_begun = self.calculation.basket(ticker).units or plan.rulebook.is_fixing
        backlog = [] if has_begun else plan.given(LATEST)
        return in_force, series, tags, self.withheld(ticker), self.guarded(ticker), backlog

    def _book(self, ticker: str, latest: dict[str, Point], at: int) -> PriceBook:
        book = PriceBook(self.plan(ticker, at), latest, _NO_PRICES)
        book.move_to(at)
        return book


@dataclass(frozen=True)
class ForecastInstants:
    """The instants at which a forecast looks at one index."""

    ticker: str
    # Those at which the directives act, in order.
    valuations: list[int]
    # The rebalance after them, if it is near.
    rebalance: int | None
    # Whether a pro-forma has fixed the next basket already.
    is_announced: bool

    @property
    def instants(self) -> list[int]:
        return sorted({*self.valuations, self.rebalance or self.valuations[-1]})

    @property
    def shown(self) -> list[int]:
        """The first few, and the last."""
        first, last = self.valuations[: _MOST_SHOWN - 1], self.valuations[-1]
        return sorted({*first, last, self.rebalance or last})


@dataclass
class Forecast:
    """What the indices would do if no new data came. Keys are a ticker and an instant."""

    levels: dict[tuple[str, int], Level] = field(default_factory=dict)
    weights: dict[tuple[str, int], Weights] = field(default_factory=dict)
    # By ticker, as of the last directive.
    next_baskets: dict[str, Weights] = field(default_factory=dict)
    positions: dict[str, object] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def instants_of(
    what_if: WhatIf, ticker: str, directives: Sequence[Directive]
) -> ForecastInstants | None:
    """None for an index that is not running by then."""
    instants = set()
    for directive in directives:
        since = max(directive.time, what_if.clock)
        plan = what_if.plan(ticker, since)
        is_withheld = directive.event is Event.WITHHOLD
        acts = plan.next_close(since) if is_withheld else plan.schedule.next_valuation(since)
        if plan.start <= acts <= plan.end:
            instants.add(acts)
    if not instants:
        return None
    valuations = sorted(instants)
    plan = what_if.plan(ticker, valuations[-1])
    effects = map(plan.effect_of, plan.schedule.rebalances_after(valuations[-1] - 1))
    effect = next((each for each in effects if each >= valuations[-1]), None)
    is_near = effect is not None and effect <= min(what_if.clock + LOOK_AHEAD, plan.end)
    is_announced = any(each.has_pro_forma for each in what_if.selection.membership(ticker).pending)
    return ForecastInstants(ticker, valuations, effect if is_near else None, is_announced)


def forecast(what_if: WhatIf, indices: Iterable[ForecastInstants]) -> Forecast:
    """Move a copy of the engine's clock on with no new data, and note what each index does."""
    # By the clock that completes them.
    due = defaultdict(list)
    for index in indices:
        for at in index.instants:
            due[at + what_if.plan(index.ticker, at).rulebook.price.grace].append((index, at))
    found, version = Forecast(), what_if.calculation.progress.engine_version
    for clock in sorted(due):
        frames = what_if.give(Clock(clock, engine_version=version))
        assert frames is not None
        found.notices += frames.levels.notices
        # The value behind a held close is the one that counts.
        closes = {(v.ticker, v.time): v for v in frames.levels.levels if not is_held(v)}
        for index, at in due[clock]:
            ticker, basket = index.ticker, what_if.calculation.basket(index.ticker)
            # A tick is not published here, and a withheld close is not remembered.
            if level := closes.get((ticker, at), basket.last):
                found.levels[ticker, at] = level
            if at == index.valuations[-1]:
                found.positions[ticker] = what_if.position(ticker)
            if basket.units:
                found.weights[ticker, at] = what_if.weights(ticker, at)
                if at == index.valuations[-1]:
                    found.next_baskets[ticker] = what_if.next_basket(
                        ticker, at, afresh=index.is_announced
                    )
    return found
