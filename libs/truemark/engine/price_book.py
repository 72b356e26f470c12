"""The prices that one index sees, as it moves through a frame."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from decimal import Decimal
from operator import attrgetter

from msgspec.structs import replace

from truemark.engine.directives import Event
from truemark.engine.instants import LATEST
from truemark.engine.plan import Plan
from truemark.engine.results import Contribution, Point, PriceFrame, Track, Unpriced

# Stands where a venue would, in the workings of a price that was set by a directive.
OVERSIGHT = "oversight"

_time = attrgetter("time")


class PriceBook:
    """One index's prices at an instant of a frame, with overrides and redenominations applied.

    Move it forward with `move_to`, and call `finish` at the end. It keeps each asset's last price
    in `latest`, which is part of the index's own state and so lasts to the next frame.
    """

    def __init__(self, plan: Plan, latest: dict[str, Point], frame: PriceFrame) -> None:
        self._plan = plan
        self._latest = latest
        self.now = 0
        self._points, self._tracks = _offered(plan, frame)
        # The points that are past, and the tracks that nobody has asked about since the last move.
        self._taken = 0
        self._unread: dict[str, Track] = {}
        self._repriced = plan.repriced
        self._windowed = plan.rulebook.price.is_windowed

    def move_to(self, instant: int) -> None:
        self.now, latest, taken = instant, self._latest, self._taken
        self._unread = self._tracks.copy()
        if taken < len(self._points):
            self._taken = bisect_right(self._points, instant, taken, key=_time)
            for point in self._points[taken : self._taken]:
                if isinstance(point, Point):
                    latest[point.asset] = point
                elif point.asset in latest:
                    latest[point.asset] = replace(latest[point.asset], unpriced=point.venues)

    def finish(self, instant: int = LATEST) -> None:
        self.move_to(instant)
        self._read_all()

    def changes(self) -> set[int]:
        """The instants at which the frame has a new price."""
        return set(map(_time, self._points)).union(*(each.times for each in self._tracks.values()))

    def assets(self) -> list[str]:
        """Those that have a price by now."""
        self._read_all()
        return list(self._latest)

    def has(self, asset: str) -> bool:
        """An override needs a market price behind it, which stands again when it is released."""
        if asset in self._unread:
            self._read(asset)
        return asset in self._latest

    def is_overridden(self, asset: str) -> bool:
        return self._plan.in_force(Event.OVERRIDE_PRICE, self.now, asset) is not None

    def point(self, asset: str) -> Point:
        """A price that oversight has set stands in for the market's, and never goes stale."""
        if asset in self._repriced:
            override = self._plan.in_force(Event.OVERRIDE_PRICE, self.now, asset)
            if override is not None and (price := override.amount) is not None:
                workings = [Contribution(OVERSIGHT, price)]
                return Point(asset, self.now, price, override.time, workings)
        if asset in self._unread:
            self._read(asset)
        return self._latest[asset]

    def price(self, asset: str) -> Decimal:
        """The last price, in today's coins."""
        if asset in self._unread:
            self._read(asset)
        if asset not in self._repriced:
            return self._latest[asset].price
        point = self.point(asset)
        return point.price / self._plan.coins_per_old(asset, point.observed, self.now)

    def quote(self, asset: str) -> tuple[Point, Decimal, int]:
        """The point, its price in today's coins, and the instant from which its age counts."""
        point = self.point(asset)
        if asset not in self._repriced:
            return point, point.price, point.time if self._windowed else point.observed
        is_timed = self._windowed or self.is_overridden(asset)
        return point, self.price(asset), point.time if is_timed else point.observed

    def is_newer_than(self, asset: str, age: int) -> bool:
        return self.has(asset) and self.now - self.quote(asset)[2] < age

    def _read(self, asset: str) -> None:
        track = self._unread.pop(asset)
        if past := bisect_right(track.times, self.now):
            self._latest[asset] = track.point(past - 1)

    def _read_all(self) -> None:
        for asset in list(self._unread):
            self._read(asset)


def _offered(plan: Plan, frame: PriceFrame) -> tuple[list[Point | Unpriced], dict[str, Track]]:
    """In order of time, from each of the plan's series while it is in use."""
    offered = {s.series: s for s in frame.series if s.points or s.tracks or s.unpriced}
    if not offered:
        return [], {}
    after, until = plan.era.after, plan.era.until
    # Older points are there for a new index on the same series.
    if not plan.is_new(frame.stamp):
        after = max(after, frame.stamp.since - plan.rulebook.price.grace)
    # No directive changes a vendor's series.
    if (first := offered.get(plan.series[0][1].id)) and first.tracks:
        return [], {track.asset: track for track in _between(first.tracks, after, until)}
    found: list[Point | Unpriced] = []
    for since, series in reversed(plan.series):
        points: Sequence[Point | Unpriced] = []
        if each := offered.get(series.id):
            points = each.screened() if each.unpriced else each.points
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
            columns = track.times[rows], track.prices[rows], track.observed[rows]
            yield Track(track.asset, *columns, track.jumps)
