"""A copy of the engine that can be given entries which are not in the log, and be looked into."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal

from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import Clock, Mode, Stamp
from truemark.engine.decimals import total
from truemark.engine.directives import Directive, Event
from truemark.engine.log import Entry
from truemark.engine.markets.market import AssetMarkets
from truemark.engine.pipeline import Frames, Pipeline
from truemark.engine.plan import Plan
from truemark.engine.price_book import PriceBook
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import Point, PriceFrame
from truemark.engine.selection.reference import ReferenceData
from truemark.engine.selection.review import Reviewer
from truemark.engine.selection.stage import Selection
from truemark.engine.stage import Snapshot, Stage

Weights = dict[str, Decimal]

_NO_PRICES = PriceFrame(Stamp("", Mode.REPLAY, 0, 0, 0, Clock(0)), [], [], [], [])


@dataclass(frozen=True)
class EngineState:
    pricing: Snapshot
    selection: Snapshot
    calculation: Snapshot


class _Pricing(Pricing):
    @property
    def assets(self) -> Mapping[str, AssetMarkets]:
        return self._assets


class _Selection(Selection):
    @property
    def reference(self) -> ReferenceData:
        return self._reference


class WhatIf(Pipeline):
    pricing: _Pricing
    selection: _Selection

    def __init__(self, state: EngineState, tickers: Collection[str] | None = None) -> None:
        """With `tickers`, it computes no other index."""
        owns = None if tickers is None else tickers.__contains__
        self.pricing = _Pricing(state.pricing)
        self.selection = _Selection(state.selection, owns)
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
        """The assets under each tag. With no ticker, as an index with no tags of its own sees."""
        orders = sorted(self.selection.directives, key=lambda order: order.since)
        given = (order.directive for order in orders if order.since <= self.clock)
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
