"""Trying out directives on a copy of the engine."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import Clock, Mode, Stamp
from truemark.engine.decimals import total
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import DAY
from truemark.engine.log import Entry
from truemark.engine.pipeline import Frames, Pipeline
from truemark.engine.plan import Plan
from truemark.engine.price_book import PriceBook
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import Level, Notice, Point, PriceFrame
from truemark.engine.selection.review import Reviewer
from truemark.engine.selection.stage import Selection
from truemark.engine.stage import Snapshot, Stage

Weights = dict[str, Decimal]

_NO_PRICES = PriceFrame(Stamp("", Mode.REPLAY, 0, 0, 0, Clock(0)), [], [], [], [])

# Further ahead, the last prices and supplies would be too old for a review to accept.
LOOK_AHEAD = 3 * DAY
_MOST_VALUATIONS = 5


@dataclass(frozen=True)
class EngineState:
    """A snapshot of each of the engine's steps."""

    pricing: Snapshot
    selection: Snapshot
    calculation: Snapshot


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

    @property
    def clock(self) -> int:
        return self.calculation.progress.clock

    def state(self) -> EngineState:
        return EngineState(*(step.snapshot() for step in self.steps))

    def give(self, body: Directive | Clock) -> Frames | None:
        position = max(step.progress.position for step in self.steps) + 1
        return self.read(position, Entry("a preview", position, body))

    def plan(self, ticker: str, at: int | None = None) -> Plan:
        return self.calculation.plans[ticker].at(self.clock if at is None else at)

    def venues(self) -> set[str]:
        """Those that have sent a trade or a quote."""
        pairs = (pair for asset in self.pricing.assets.values() for pair in asset.markets.values())
        return {venue for pair in pairs for venue in pair}

    def tags(self, ticker: str) -> Mapping[str, set[str]]:
        """The assets under each tag for one index. With no ticker, the tags common to all."""
        timeline = sorted(self.selection.directives, key=lambda timed: timed.since)
        given = (timed.directive for timed in timeline if timed.since <= self.clock)
        return self.selection.reference.tagged(
            self.clock, (each for each in given if each.ticker in ("", ticker))
        )

    def weights(self, ticker: str, at: int) -> Weights:
        """Of the basket that is held, at its last prices."""
        basket = self.calculation.basket(ticker)
        price = self._book(ticker, basket.prices, at).price
        values = {asset: units * price(asset) for asset, units in basket.units.items()}
        whole = total(values.values())
        return {asset: value / whole for asset, value in values.items()}

    def next_basket(self, ticker: str, at: int) -> Weights:
        """The pro-forma of a review that is pending, or else what a review would find at `at`."""
        plan, state = self.plan(ticker, at), self.selection.membership(ticker)
        if state.pending:
            ranking = state.pending[-1].ranking
        else:
            reference = self.selection.reference.holding(state.held)
            reviewer = Reviewer(reference, plan, self._book(ticker, state.prices, at), state.closes)
            _, ranking = reviewer.review(state.members, state.barred(at + 1))
        barred = state.barred(ranking.time if state.pending else at + 1)
        _, targets, _ = ranking.choose(plan.rulebook, barred, plan.named(Event.ADMIT, at))
        return {target.asset: target.weight for target in targets}

    def _book(self, ticker: str, latest: dict[str, Point], at: int) -> PriceBook:
        book = PriceBook(self.plan(ticker, at), latest, _NO_PRICES)
        book.move_to(at)
        return book


@dataclass(frozen=True)
class Checkpoints:
    """The instants at which a forecast looks at one index."""

    ticker: str
    # Those at which the directives act, in order.
    valuations: list[int]
    # The rebalance after them, if it is near.
    rebalance: int | None
    # Whether that rebalance has been reviewed already.
    is_reviewed: bool

    @property
    def instants(self) -> list[int]:
        return sorted({*self.valuations, self.rebalance or self.valuations[-1]})


@dataclass
class Forecast:
    """What the indices would do if no new data came. Keys are a ticker and an instant."""

    levels: dict[tuple[str, int], Level] = field(default_factory=dict)
    weights: dict[tuple[str, int], Weights] = field(default_factory=dict)
    # By ticker, as of the last directive.
    next_baskets: dict[str, Weights] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def checkpoints_of(
    what_if: WhatIf, ticker: str, directives: Sequence[Directive]
) -> Checkpoints | None:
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
    del valuations[_MOST_VALUATIONS - 1 : -1]
    plan = what_if.plan(ticker, valuations[-1])
    effects = map(plan.effect_of, plan.schedule.rebalances_after(valuations[-1] - 1))
    effect = next((each for each in effects if each >= valuations[-1]), None)
    is_near = effect is not None and effect <= min(what_if.clock + LOOK_AHEAD, plan.end)
    is_reviewed = bool(what_if.selection.membership(ticker).pending)
    return Checkpoints(ticker, valuations, effect if is_near else None, is_reviewed)


def forecast(what_if: WhatIf, indices: Iterable[Checkpoints]) -> Forecast:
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
        closes = {(level.ticker, level.time): level for level in frames.levels.levels}
        for index, at in due[clock]:
            ticker, basket = index.ticker, what_if.calculation.basket(index.ticker)
            # A tick is not published here, and a withheld close is not remembered.
            if level := closes.get((ticker, at), basket.last):
                found.levels[ticker, at] = level
            if basket.units:
                found.weights[ticker, at] = what_if.weights(ticker, at)
                if at == index.valuations[-1]:
                    found.next_baskets[ticker] = what_if.next_basket(ticker, at)
    return found
