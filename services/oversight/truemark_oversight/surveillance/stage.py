"""Finding incidents in the log and its frames."""

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import astuple

from truemark.engine.clock import Stamp
from truemark.engine.decimals import exact
from truemark.engine.inputs import AssetSet, MarketBatch, QuoteBatch
from truemark.engine.instants import LATEST, MINUTE
from truemark.engine.log import Body
from truemark.engine.plan import Plan
from truemark.engine.price_series import Series
from truemark.engine.results import Level, LevelFrame, Omission, Point, PriceFrame, Status, Unpriced
from truemark.engine.stage import Snapshot, Stage
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.cases import Incident
from truemark_oversight.surveillance.checks import Thresholds
from truemark_oversight.surveillance.episodes import Episodes, EpisodeState
from truemark_oversight.surveillance.feed_checks import FeedChecks, FeedState
from truemark_oversight.surveillance.level_checks import LevelChecks, LevelState, noticed
from truemark_oversight.surveillance.price_checks import PriceChecks, PriceState
from truemark_oversight.surveillance.scorecards import Score, Scores
from truemark_oversight.surveillance.vendor_checks import VendorChecks, VendorState
from truemark_oversight.surveillance.venue_reviews import DueReview


class Findings(Struct, frozen=True):
    """What one clock entry leaves to be recorded."""

    # Those that began, ended or came back.
    incidents: list[Incident]
    scores: list[Score]
    reviews: list[DueReview]


class Surveillance(Stage):
    """Runs all checks on each clock entry's prices and levels.

    Like a step of the engine it is a function of the log, so a replay finds the same incidents.
    """

    def __init__(self, limits: Thresholds, snapshot: Snapshot | None = None) -> None:
        super().__init__(snapshot)
        state = self._state
        self._episodes = episodes = Episodes(state("episodes", EpisodeState), limits.calm)
        self._scores = scores = state("scores", Scores)
        shared = episodes, limits, self.directives
        self._levels = LevelChecks(*shared, state("levels", LevelState))
        self._prices = PriceChecks(*shared, state("prices", PriceState), scores)
        self._vendors = VendorChecks(*shared, state("vendors", VendorState))
        self.feeds = FeedChecks(*shared, state("feeds", FeedState), scores)

    @exact
    def advance(self, prices: PriceFrame, levels: LevelFrame) -> Findings:
        stamp, clock = levels.stamp, levels.stamp.clock.time
        plans = list(self.current_plans(stamp))
        running = (plan for plan in plans if plan.start <= clock <= plan.end)
        # In one order, however pricing's work is shared.
        for traded in sorted(prices.activity, key=astuple):
            self.feeds.take_activity(traded)
        self.feeds.advance(stamp, sorted({v for p in running for v in _listed(p, clock) or ()}))
        starts = (plan.start for plan in self.plans.values() if not plan.rulebook.is_fixing)
        self._vendors.begin_frame(clock, min(starts, default=LATEST))
        self._check_in_order(plans, prices, levels)
        self._vendors.catch_up(clock)
        self._check_tallies(prices)
        scores = []
        if stamp.clock.final or stamp.since // MINUTE != clock // MINUTE:
            scores = self._scores.report(clock)
            self._prices.forget(clock)
        incidents = [*noticed(levels.notices), *self._episodes.changes(clock)]
        return Findings(incidents, scores, list(self._due_reviews(plans, stamp)))

    def _take(self, body: Body) -> None:
        match body:
            case QuoteBatch():
                for quotes in body.markets:
                    self.feeds.take_quotes(quotes)
            case MarketBatch():
                for rows in body.series:
                    self._vendors.take(rows)
            case AssetSet():
                self._vendors.take_register(body)

    def _check_in_order(self, plans: list[Plan], prices: PriceFrame, levels: LevelFrame) -> None:
        """One frame of a replay may hold weeks. A level comes first: it names the members."""
        known = {series.id: series for plan in plans for _, series in plan.series}
        events: list[Level | tuple[Series, Point | Unpriced]] = [
            level
            for level in sorted(levels.levels, key=lambda level: level.ticker)
            if level.status is not Status.FROZEN and not level.revision
        ]
        for found in prices.series:
            if series := known.get(found.series):
                events += ((series, window) for window in found.screened())
        events.sort(key=lambda each: each.time if isinstance(each, Level) else each[1].time)
        for event in events:
            if isinstance(event, Level):
                self._levels.check(event, self.plans[event.ticker].at(event.time).rulebook)
                continue
            series, window = event
            self._prices.check_gross_errors(series, window)
            if isinstance(window, Point) and series.method.has_venues:
                self._check_point(plans, series, window)

    def _check_point(self, plans: list[Plan], series: Series, point: Point) -> None:
        is_member = any(
            point.asset in self._levels.members(plan.rulebook.ticker)
            and plan.series_at(point.time).id == series.id
            for plan in plans
        )
        self._prices.check(series, point, is_member=is_member)
        self._vendors.catch_up(point.time)
        self._vendors.compare_price(series, point)

    def _check_tallies(self, frame: PriceFrame) -> None:
        for venue in sorted({t.venue for t in frame.tallies if t.omission is Omission.CONFLICTING}):
            counts = dict.fromkeys(Omission, 0)
            for tally in frame.tallies:
                counts[tally.omission] += tally.count if tally.venue == venue else 0
            self._episodes.flash(
                "conflicting_trades",
                venue,
                frame.stamp.clock.time,
                f"{venue} sent conflicting copies of a trade; the first copy stands",
                Exhibit(
                    f"Not used from {venue}, between log positions {frame.stamp.previous} and "
                    f"{frame.stamp.position}",
                    ["cause", "count"],
                    [[cause.value, str(count)] for cause, count in counts.items() if count],
                ),
            )

    def _due_reviews(self, plans: list[Plan], stamp: Stamp) -> Iterator[DueReview]:
        """At the window's start, which is public. Indices with the same window share a review."""
        windows: dict[int, list[Plan]] = {}
        for plan in plans:
            if plan.rulebook.is_rebalanced_at_random:
                span = plan.span(stamp)
                for each in plan.rebalances(span):
                    if each.review in span and each.review > plan.start:
                        windows.setdefault(each.review, []).append(plan)
        for time, due in sorted(windows.items()):
            rosters = [_listed(plan, time) for plan in due]
            yield DueReview(
                time,
                sorted(plan.rulebook.ticker for plan in due),
                sorted({venue for roster in rosters for venue in roster or ()}),
                takes_any_venue=None in rosters,
            )


def _listed(plan: Plan, at: int) -> frozenset[str] | None:
    """The venues that an index names. None if it takes any."""
    series = plan.series_at(at)
    roster = series.method.roster(at)
    return roster and frozenset(venue for venue in roster if not series.excludes(venue, ""))
