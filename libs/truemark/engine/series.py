"""A price series: what is computed once, however many indices use it."""

from collections.abc import Collection, Iterable
from hashlib import sha256

from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.directives import Directive, Event
from truemark.engine.instants import BEFORE_TIME
from truemark.engine.rulebook import Rulebook, to_json
from truemark.engine.rulebook.levels import Fixing
from truemark.engine.rulebook.prices import (
    PartitionedMedian,
    PriceMethod,
    Vendor,
    VwapMedian,
)
from truemark.engine.rulebook.timing import Schedule

CHANGES = (Event.VENUES, Event.EXCLUDE_FEED, Event.RESTORE_FEED)


class Series(Struct, frozen=True):
    id: str
    method: PriceMethod
    # None is every asset.
    asset: str | None
    # For a window that ends at a close, and not on a grid.
    daily: Schedule | None
    # Each is a venue and an asset, or a blank for all of its assets.
    excluded: tuple[tuple[str, str], ...] = ()

    def excludes(self, venue: str, asset: str) -> bool:
        return (venue, "") in self.excluded or (venue, asset) in self.excluded

    @property
    def is_windowed(self) -> bool:
        """Whether a price is as old as its window's end, and not as its newest input."""
        return isinstance(self.method, PartitionedMedian | VwapMedian)


def series_for(
    rulebook: Rulebook, venues: list[str] | None = None, excluded: Collection[tuple[str, str]] = ()
) -> Series:
    """The rulebook's own series, or the same over other venues and without some feeds."""
    method, daily = rulebook.price, None
    if venues is not None and not isinstance(method, Vendor):
        roster = "all" if venues == ["all"] else tuple(sorted(set(venues)))
        least = method.min_venues if roster == "all" else min(method.min_venues, len(roster))
        method = replace(method, venues=roster, min_venues=least)
    if isinstance(method, PartitionedMedian) and method.every is None:
        daily = Schedule(close=rulebook.schedule.close, timezone=rulebook.schedule.timezone)
    asset = rulebook.level.asset if isinstance(rulebook.level, Fixing) else None
    feeds = () if isinstance(method, Vendor) else tuple(sorted(excluded))
    digest = sha256(to_json([method, asset, daily, feeds]).encode()).hexdigest()[:12]
    return Series(f"{method.name}-{digest}", method, asset, daily, feeds)


def series_over_time(
    rulebook: Rulebook, changes: Iterable[tuple[int, Directive]]
) -> list[tuple[int, Series]]:
    """Each series with the instant from which it is used, given directives in order of time."""
    found, venues, excluded = [(BEFORE_TIME, series_for(rulebook))], None, set[tuple[str, str]]()
    for since, directive in changes:
        feeds = {(venue, directive.asset) for venue in directive.venues}
        if directive.event is Event.VENUES:
            venues = directive.venues
        elif directive.event is Event.EXCLUDE_FEED:
            excluded |= feeds
        else:
            # Restoring a whole venue restores each of its markets too.
            excluded = {feed for feed in excluded if not {feed, (feed[0], "")} & feeds}
        found.append((since, series_for(rulebook, venues, excluded)))
    return found
