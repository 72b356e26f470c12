"""Running a fork on with no new data, and noting what each index does."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from truemark.engine.clock import Clock
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import DAY
from truemark.engine.results import Level, Notice
from truemark_oversight.interventions.what_if import Weights, WhatIf

# Further ahead, the last prices and supplies would be too old for a review to accept.
LOOK_AHEAD = 3 * DAY
_MOST_VALUATIONS = 5


@dataclass(frozen=True)
class Route:
    """The instants at which one index is looked at."""

    ticker: str
    # Those at which the directives act, in order.
    valuations: list[int]
    # The rebalance after them, if it is near.
    rebalance: int | None
    # Whether that rebalance has been reviewed already.
    is_reviewed: bool

    @property
    def stops(self) -> list[int]:
        return sorted({*self.valuations, self.rebalance or self.valuations[-1]})


@dataclass
class Forecast:
    """By ticker and instant."""

    levels: dict[tuple[str, int], Level] = field(default_factory=dict)
    weights: dict[tuple[str, int], Weights] = field(default_factory=dict)
    # By ticker, as of the last directive.
    next_baskets: dict[str, Weights] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def route_of(fork: WhatIf, ticker: str, directives: Sequence[Directive]) -> Route | None:
    """None for an index that is not running by then."""
    instants = set()
    for directive in directives:
        since = max(directive.time, fork.clock)
        plan = fork.plan(ticker, since)
        is_withheld = directive.event is Event.WITHHOLD
        acts = plan.next_close(since) if is_withheld else plan.schedule.next_valuation(since)
        if plan.start <= acts <= plan.end:
            instants.add(acts)
    if not instants:
        return None
    valuations = sorted(instants)
    del valuations[_MOST_VALUATIONS - 1 : -1]
    plan = fork.plan(ticker, valuations[-1])
    effects = map(plan.effect_of, plan.schedule.rebalances_after(valuations[-1] - 1))
    effect = next((each for each in effects if each >= valuations[-1]), None)
    is_near = effect is not None and effect <= min(fork.clock + LOOK_AHEAD, plan.end)
    is_reviewed = bool(fork.selection.membership(ticker).pending)
    return Route(ticker, valuations, effect if is_near else None, is_reviewed)


def forecast(fork: WhatIf, routes: Iterable[Route]) -> Forecast:
    # By the clock that completes them.
    stops = defaultdict(list)
    for route in routes:
        for at in route.stops:
            stops[at + fork.plan(route.ticker, at).rulebook.price.grace].append((route, at))
    found = Forecast()
    for clock in sorted(stops):
        frames = fork.give(Clock(clock))
        assert frames is not None
        found.notices += frames.levels.notices
        closes = {(level.ticker, level.time): level for level in frames.levels.levels}
        for route, at in stops[clock]:
            ticker, basket = route.ticker, fork.calculation.basket(route.ticker)
            # A tick is not published here, and a withheld close is not remembered.
            if level := closes.get((ticker, at), basket.last):
                found.levels[ticker, at] = level
            if basket.units:
                found.weights[ticker, at] = fork.weights(ticker, at)
                if at == route.valuations[-1]:
                    found.next_baskets[ticker] = fork.next_basket(ticker, at)
    return found
