"""The pricing step."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from operator import attrgetter

from msgspec import Struct, field
from msgspec.structs import replace

from truemark.engine.clock import Clock, Mode, Stamp
from truemark.engine.decimals import exact, trimmed
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Event
from truemark.engine.inputs import Field, MarketBatch, QuoteBatch, Quotes, TradeBatch, Trades
from truemark.engine.instants import BEFORE_TIME, LATEST, MINUTE, SECOND, Span
from truemark.engine.log import Body
from truemark.engine.markets.market import AssetMarkets, GuardState, Market
from truemark.engine.price_methods.base import MAX_GRACE, Feed, Sampling
from truemark.engine.price_series import Series
from truemark.engine.pricing.gross_errors import vendor_jumps
from truemark.engine.pricing.pricer import GuardedPricer, Pricer
from truemark.engine.results import (
    Activity,
    FirstTrade,
    Omission,
    Point,
    PriceFrame,
    SeriesPoints,
    Tally,
    Track,
    Turnover,
    Unpriced,
)
from truemark.engine.rulebook.levels import Chained
from truemark.engine.stage import Owns, Snapshot, Stage

# A trade id is remembered this long, or for as long as an open window needs it.
ID_MEMORY = 15 * MINUTE
FORGET_EVERY = 10 * SECOND


class _Shared(Struct):
    # Since the last frame.
    first_trades: list[FirstTrade] = field(default_factory=list)
    omitted: dict[str, dict[Omission, int]] = field(default_factory=dict)


class Demand(Struct):
    """What indices need of a series: its price at some instants, and every price in some spans."""

    series: Series
    instants: set[int] = field(default_factory=set)
    spans: set[Span] = field(default_factory=set)
    # A new index also needs the prices that stood before this frame.
    has_newcomer: bool = False


class _Priced(Struct, frozen=True):
    """One asset's part of a frame in one series."""

    points: list[Point]
    unpriced: list[Unpriced] = []
    guard: GuardState | None = None


class Draft:
    """The answer to one clock entry, as far as it is worked out. It is never in a snapshot."""

    def __init__(self, stamp: Stamp, demands: list[Demand]) -> None:
        self.stamp = stamp
        self.demands = demands
        # By asset, then by the series' id.
        self.priced: defaultdict[str, dict[str, _Priced]] = defaultdict(dict)
        graces = (demand.series.method.grace for demand in demands)
        self._watermark = stamp.clock.time - min(graces, default=0)

    def answers(self, stamp: Stamp) -> bool:
        """Where in the log the entry comes to lie makes no difference."""
        return replace(stamp, position=self.stamp.position) == self.stamp

    def outdate(self, asset: str, since: int) -> None:
        """An asset's markets have changed, from an instant on."""
        if since <= self._watermark:
            self.priced.pop(asset, None)


class Pricing(Stage):
    """The first step. It keeps each market's recent data, and answers a clock entry with prices."""

    shared_by = "asset"

    def __init__(self, snapshot: Snapshot | None = None, owns: Owns | None = None) -> None:
        super().__init__(snapshot, owns)
        self._shared = self._state("pricing", _Shared)
        self.assets = {
            asset: self._state(f"asset/{asset}", AssetMarkets) for asset in self._saved("asset/")
        }
        self._series = self._all_series()
        self._draft: Draft | None = None

    @exact
    def prepare(self, clock: Clock) -> None:
        """Work ahead, for a clock entry that is expected next. This changes no result.

        Most of a window's data is in the log long before its grace ends. If more comes for an
        asset, that asset's prices are worked out again.
        """
        if self.progress.clock_position and clock.time > self.progress.clock:
            draft = self._draft_for(self.progress.stamp(clock))
            for demand in draft.demands:
                method = demand.series.method
                # A later vendor row, or word of a feed's coverage, would not outdate the draft.
                if method.has_venues and method.sampling is not Sampling.FIXING:
                    self._points(demand, draft)

    def advance(self, stamp: Stamp) -> PriceFrame:
        frame = self.answer(stamp)
        self.tidy(stamp)
        return frame

    @exact
    def answer(self, stamp: Stamp) -> PriceFrame:
        """Call `tidy` next, once the frame is on its way."""
        draft, self._draft = self._draft_for(stamp), None
        series = [self._points(demand, draft) for demand in draft.demands]
        for asset, priced in draft.priced.items():
            if guards := {name: p.guard for name, p in sorted(priced.items()) if p.guard}:
                self.assets[asset].guards = guards
        first_trades, self._shared.first_trades = self._shared.first_trades, []
        omitted, self._shared.omitted = self._shared.omitted, {}
        tallies = [
            Tally(venue, omission, count)
            for venue, counts in sorted(omitted.items())
            for omission, count in sorted(counts.items())
        ]
        turnover = list(self._turnover(stamp.clock.time - SECOND))
        return PriceFrame(stamp, series, turnover, first_trades, tallies, list(self._activity()))

    @exact
    def tidy(self, stamp: Stamp) -> None:
        if stamp.since // FORGET_EVERY != stamp.clock.time // FORGET_EVERY:
            self._forget()

    def venues(self) -> set[str]:
        """Those that have sent a trade or a quote."""
        return {venue for _, _, venue, _ in self._all_markets()}

    def resume_guard(self, asset: str, guard: GuardState) -> None:
        """Go on from a state that a level's workings give, without the windows before it."""
        self._asset(asset).resumed = guard

    def _take(self, body: Body) -> None:
        match body:
            case TradeBatch():
                for trades in (each for each in body.markets if self._owns(each.base)):
                    self._take_trades(trades)
                for span in (each for each in body.coverage if self._owns(each.base)):
                    self._market(span.base, span.quote, span.venue).add_coverage(span)
            case QuoteBatch():
                for quotes in (each for each in body.markets if self._owns(each.base)):
                    self._take_quotes(quotes)
            case MarketBatch():
                for rows in body.series:
                    if rows.field is Field.PRICE and self._owns(rows.asset):
                        self._asset(rows.asset).vendor.add(rows, self.progress.clock)
            case _:
                self._series, self._draft = self._all_series(), None

    def _take_trades(self, trades: Trades) -> None:
        market, omitted = self._market(trades.base, trades.quote, trades.venue), Counter[Omission]()
        readers = self._readers(trades.base, trades.quote)
        ticks = {int(s.method.every) for s in readers if s.method.needs_volume and s.method.every}
        fresh = market.add_trades(trades, ticks, omitted)
        if fresh.times:
            self._outdate(trades.base, fresh.times[0])
            market.add_activity(fresh)
            self._shared.first_trades += [
                FirstTrade(trades.base, trades.venue, trades.quote, time)
                for time in market.add_turnover(fresh)
            ]
            if fresh.times[0] < self.progress.clock:
                closed = [self._last_window(series) for series in readers]
                latest = bisect_left(fresh.times, max((w.stop for w in closed), default=0))
                omitted[Omission.LATE] += sum(
                    any(time in window for window in closed) for time in fresh.times[:latest]
                )
        self._count(trades.venue, omitted)

    def _take_quotes(self, quotes: Quotes) -> None:
        times = self._market(quotes.base, quotes.quote, quotes.venue).add_quotes(quotes)
        omitted = Counter({Omission.NOT_POSITIVE: len(quotes.times) - len(times)})
        self._outdate(quotes.base, min(times, default=LATEST))
        if times and min(times) < (clock := self.progress.clock):
            closed = [
                series.last_instant(clock - series.method.grace)
                for series in self._readers(quotes.base, quotes.quote)
                if series.method.feed is Feed.QUOTES
            ]
            omitted[Omission.LATE] = sum(time <= max(closed, default=BEFORE_TIME) for time in times)
        self._count(quotes.venue, omitted)

    def _outdate(self, asset: str, since: int) -> None:
        if self._draft is not None:
            self._draft.outdate(asset, since)

    def _last_window(self, series: Series) -> range:
        """The trade times that a series has already closed."""
        method = series.method
        if method.feed is not Feed.TRADES:
            return range(0)
        end = series.last_instant(self.progress.clock - method.grace)
        return range(end - method.look_back if method.sampling is Sampling.FIXING else 0, end)

    def _count(self, venue: str, omitted: Counter[Omission]) -> None:
        if omitted.total():
            self._shared.omitted[venue] = dict(omitted + Counter(self._shared.omitted.get(venue)))

    def _draft_for(self, stamp: Stamp) -> Draft:
        if self._draft is None or not self._draft.answers(stamp):
            self._draft = Draft(stamp, self._demands(stamp))
        return self._draft

    def _demands(self, stamp: Stamp) -> list[Demand]:
        demands: dict[str, Demand] = {}
        for plan in self.current_plans(stamp):
            span, begun = plan.span(stamp), stamp.since - plan.rulebook.price.grace
            if begun >= plan.end:
                continue
            every_tick = isinstance(plan.rulebook.level, Chained) or stamp.clock.ticks
            instants = plan.key_instants(span)
            ends = [since for since, _ in plan.series[1:]] + [LATEST]
            ends = [min(end, plan.era.until + 1) for end in ends]
            for (_, series), end in zip(plan.series, ends, strict=True):
                if end > begun or plan.is_new(stamp):
                    demand = demands.setdefault(series.id, Demand(series))
                    demand.instants |= instants
                    # Its last prices stand after a change of venues, even one before the start.
                    if end - 1 <= stamp.clock.time - series.method.grace:
                        demand.instants.add(end - 1)
                    demand.has_newcomer |= plan.is_new(stamp)
                    if every_tick and plan.rulebook.schedule.tick and span.until > plan.start:
                        demand.spans.add(Span(max(span.after, plan.start), span.until))
        # The rule on gross errors needs the price before a later version's first.
        watermark = stamp.clock.time - MAX_GRACE
        for plan in (each for first in self.plans.values() for each in first.versions()):
            if plan.era.after >= watermark and not plan.is_current(stamp):
                guarded = (series for _, series in plan.series if series.gross_error_factor)
                demands = {series.id: Demand(series) for series in guarded} | demands
        return list(demands.values())

    def _points(self, demand: Demand, draft: Draft) -> SeriesPoints:
        stamp, series, grace = draft.stamp, demand.series, demand.series.method.grace
        after, watermark = stamp.since - grace, stamp.clock.time - grace
        edges = {edge for span in demand.spans for edge in (span.after, span.until)}
        if demand.has_newcomer:
            edges.add(min(BEFORE_TIME, after))
        cuts = sorted({after, watermark, *demand.instants, *edges})
        assets = [pair for pair in sorted(self.assets.items()) if series.asset in (None, pair[0])]
        redenominations = defaultdict(list)
        for timed in self.directives:
            if timed.directive.event is Event.REDENOMINATION:
                redenominations[timed.directive.asset].append(timed)
        found = SeriesPoints(series.id, watermark, [], [], [])
        for asset, state in assets:
            splits = redenominations[asset]
            if series.method.feed is Feed.MARKET:
                found.tracks.extend(_track(demand, asset, state, cuts, splits))
                continue
            if series.id not in (known := draft.priced[asset]):
                known[series.id] = _priced(demand, stamp, asset, state, cuts, splits)
            found.points.extend(known[series.id].points)
            found.unpriced.extend(known[series.id].unpriced)
        found.points.sort(key=attrgetter("time"))
        found.unpriced.sort(key=attrgetter("time"))
        return found

    def _turnover(self, until: int) -> Iterator[Turnover]:
        for asset, _, venue, market in self._all_markets():
            for midnight in sorted(day for day in market.unreported if day <= until):
                yield Turnover(asset, venue, midnight, trimmed(market.unreported.pop(midnight)))

    def _activity(self) -> Iterator[Activity]:
        for asset, quote, venue, market in self._all_markets():
            for time, price, value in market.activity.values():
                yield Activity(asset, venue, quote, time, price, value)
            market.activity.clear()

    def _forget(self) -> None:
        for asset, quote, _, market in self._all_markets():
            market.forget(*self._horizons(asset, quote))
        for state in self.assets.values():
            state.vendor.forget_before(self.progress.clock - MAX_GRACE)

    def _horizons(self, asset: str, quote: str) -> tuple[int, int]:
        """From when a pair's trades are still needed, and from when their ids."""
        clock = self.progress.clock
        readers = self._readers(asset, quote)
        needed = min([clock - MINUTE, *(s.needed_from(clock - s.method.grace) for s in readers)])
        return needed, min(needed, clock - ID_MEMORY)

    def _readers(self, asset: str, quote: str) -> list[Series]:
        return [s for s in self._series if s.asset in (None, asset) and s.method.quote == quote]

    def _all_series(self) -> list[Series]:
        plans = [plan for first in self.plans.values() for plan in first.versions()]
        return list({series.id: series for plan in plans for _, series in plan.series}.values())

    def _all_markets(self) -> Iterator[tuple[str, str, str, Market]]:
        for asset, state in sorted(self.assets.items()):
            for quote, venues in state.markets.items():
                for venue, market in venues.items():
                    yield asset, quote, venue, market

    def _asset(self, asset: str) -> AssetMarkets:
        if asset not in self.assets:
            self.assets[asset] = self._state(f"asset/{asset}", AssetMarkets)
        return self.assets[asset]

    def _market(self, asset: str, quote: str, venue: str) -> Market:
        venues = self._asset(asset).markets.setdefault(quote, {})
        if venue not in venues:
            venues[venue] = Market(horizon=self._horizons(asset, quote)[1])
        return venues[venue]


def _track(
    demand: Demand,
    asset: str,
    state: AssetMarkets,
    cuts: list[int],
    redenominations: list[TimedDirective],
) -> list[Track]:
    track = state.vendor.track(asset, tuple(cuts), tuple(demand.spans))
    if track and (factor := demand.series.gross_error_factor):
        track = replace(track, jumps=vendor_jumps(state.vendor, track, factor, redenominations))
    return [track] if track else []


def _priced(
    demand: Demand,
    stamp: Stamp,
    asset: str,
    state: AssetMarkets,
    cuts: list[int],
    redenominations: list[TimedDirective],
) -> _Priced:
    series, live = demand.series, stamp.mode is Mode.LIVE
    if series.gross_error_factor is None:
        pricer = Pricer(series, asset, state, redenominations, live=live)
        return _Priced(pricer.points(cuts, demand.spans))
    guard = state.guard_for(series.id, series.method.quote, stamp.since - series.method.grace)
    guarded = GuardedPricer(series, asset, state, redenominations, guard, live=live)
    return _Priced(guarded.points(cuts, demand.spans), guarded.unpriced, guarded.guard)
