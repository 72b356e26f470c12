"""The prices that one index sees, as it moves through a frame."""

from bisect import bisect_right
from collections.abc import Iterator
from decimal import Decimal
from operator import attrgetter

from truemark.engine.directives import Event
from truemark.engine.instants import LATEST
from truemark.engine.plan import Plan
from truemark.engine.results import Contribution, Point, PriceFrame, Track

# Stands where a venue would, in the workings of a price that was set by a directive.
OVERSIGHT = "oversight"

_time = attrgetter("time")


class PriceBook:
    """`latest` is the index's own state: the last point of each asset, as of `finish`."""

    def __init__(self, plan: Plan, latest: dict[str, Point], frame: PriceFrame) -> None:
        self._plan = plan
        self._latest = latest
        self.now = 0
        # Of the points, the first `_taken` are past. A track is looked at only when asked about.
        self._points, self._tracks = _offered(plan, frame)
        self._taken = 0
        self._repriced = plan.repriced
        self._windowed = plan.series[0][1].is_windowed

    def move_to(self, instant: int) -> None:
        self.now, latest, taken = instant, self._latest, self._taken
        if taken < len(self._points):
            self._taken = bisect_right(self._points, instant, taken, key=_time)
            for point in self._points[taken : self._taken]:
                latest[point.asset] = point

    def finish(self, instant: int = LATEST) -> None:
        self.move_to(instant)
        for asset in filter(self.has, self._tracks):
            self._latest[asset] = self._market(asset)

    def changes(self) -> set[int]:
        """The instants at which the frame has a new price."""
        return set(map(_time, self._points)).union(*(each.times for each in self._tracks.values()))

    def assets(self) -> list[str]:
        """Those that have a price by now."""
        return list(filter(self.has, self._latest | self._tracks))

    def has(self, asset: str) -> bool:
        """An override needs a market price behind it, which stands again when it is released."""
        return asset in self._latest or (
            asset in self._tracks and self._tracks[asset].times[0] <= self.now
        )

    def is_overridden(self, asset: str) -> bool:
        return self._plan.in_force(Event.OVERRIDE_PRICE, self.now, asset) is not None

    def point(self, asset: str) -> Point:
        """A price that oversight has set stands in for the market's, and never goes stale."""
        override = self._plan.in_force(Event.OVERRIDE_PRICE, self.now, asset)
        if override is None or override.amount is None:
            return self._market(asset)
        price = override.amount
        return Point(asset, self.now, price, override.time, [Contribution(OVERSIGHT, price)])

    def price(self, asset: str) -> Decimal:
        """The last price, in today's coins."""
        if asset in self._repriced:
            point = self.point(asset)
            return point.price / self._plan.coins_per_old(asset, point.observed, self.now)
        if (track := self._tracks.get(asset)) and (past := bisect_right(track.times, self.now)):
            return track.prices[past - 1]
        return self._latest[asset].price

    def quote(self, asset: str) -> tuple[Point, Decimal, int]:
        """The point, its price in today's coins, and the instant from which its age counts."""
        if asset not in self._repriced:
            point = self._market(asset)
            return point, point.price, point.time if self._windowed else point.observed
        point, is_timed = self.point(asset), self._windowed or self.is_overridden(asset)
        return point, self.price(asset), point.time if is_timed else point.observed

    def is_newer_than(self, asset: str, age: int) -> bool:
        return self.has(asset) and self.now - self.quote(asset)[2] < age

    def _market(self, asset: str) -> Point:
        if (track := self._tracks.get(asset)) and (past := bisect_right(track.times, self.now)):
            return track.point(past - 1)
        return self._latest[asset]


def _offered(plan: Plan, frame: PriceFrame) -> tuple[list[Point], dict[str, Track]]:
    """In order of time, from each of the plan's series while it is in use."""
    offered = {each.series: each for each in frame.series if each.points or each.tracks}
    if not offered:
        return [], {}
    after, until = plan.era.after, plan.era.until
    # Older points are there for a new index on the same series.
    if not plan.is_new(frame.stamp):
        after = max(after, frame.stamp.since - plan.rulebook.price.grace)
    # No directive changes a vendor's series.
    if (first := offered.get(plan.series[0][1].id)) and first.tracks:
        tracks = sorted(_between(first.tracks, after, until), key=lambda track: track.times[0])
        return [], {track.asset: track for track in tracks}
    found: list[Point] = []
    for since, series in reversed(plan.series):
        points = offered[series.id].points if series.id in offered else []
        start = bisect_right(points, max(after, since - 1), key=_time)
        found[:0] = points[start : bisect_right(points, until, key=_time)]
        until = min(until, since - 1)
    return found, {}


def _between(tracks: list[Track], after: int, until: int) -> Iterator[Track]:
    for track in tracks:
        rows = slice(bisect_right(track.times, after), bisect_right(track.times, until))
        if rows.stop - rows.start == len(track.times):
            yield track
        elif rows.start < rows.stop:
            yield Track(track.asset, track.times[rows], track.prices[rows], track.observed[rows])
