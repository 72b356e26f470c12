"""A price series: what is computed once, however many indices use it."""

from collections.abc import Collection, Iterable
from decimal import Decimal
from hashlib import sha256

from msgspec import Struct

from truemark.engine.directives import Directive, Event
from truemark.engine.instants import BEFORE_TIME, DAY, floor_to
from truemark.engine.price_methods import PriceMethod
from truemark.engine.price_methods.base import VenueMethod
from truemark.engine.rulebook import Rulebook, to_json
from truemark.engine.schedule import schedule_for
from truemark.engine.valuations import Schedule


class Series(Struct, frozen=True):
    """The prices that one method gives over one set of feeds. Its id is a hash of the rest."""

    id: str
    method: PriceMethod
    # None is every asset.
    asset: str | None
    # For a window that ends at a close, and not on a grid.
    daily: Schedule | None
    # Each is a venue and an asset, or a blank for all of its assets.
    excluded: tuple[tuple[str, str], ...] = ()
    gross_error_factor: Decimal | None = None

    def excludes(self, venue: str, asset: str) -> bool:
        return (venue, "") in self.excluded or (venue, asset) in self.excluded

    def last_instant(self, until: int) -> int:
        """The last instant, at or before `until`, at which venues' data is priced."""
        if self.daily is None:
            assert self.method.every is not None
            return floor_to(until, self.method.every)
        return schedule_for(self.daily, None).last_close(until) if until > 3 * DAY else BEFORE_TIME

    def needed_from(self, watermark: int) -> int:
        """The oldest trade or quote that a window which ends after the watermark can hold."""
        if not self.method.is_windowed:
            return watermark
        if self.daily is None:
            end = self.last_instant(watermark) + (self.method.every or 0)
        else:
            end = schedule_for(self.daily, None).next_close(watermark + 1)
        return end - self.method.look_back


def series_for(
    rulebook: Rulebook, venues: list[str] | None = None, excluded: Collection[tuple[str, str]] = ()
) -> Series:
    """The rulebook's own series, or the same over other venues and without some feeds."""
    method, daily, feeds = rulebook.price, None, tuple[tuple[str, str], ...]()
    if isinstance(method, VenueMethod):
        method, feeds = method if venues is None else method.over(venues), tuple(sorted(excluded))
        if method.every is None:
            daily = Schedule(close=rulebook.schedule.close, timezone=rulebook.schedule.timezone)
    asset, factor = rulebook.fixed_asset, rulebook.guards.gross_error_factor or None
    # A series without the guard has the id that the first release gave it.
    named = [method, asset, daily, feeds, *([factor] if factor else [])]
    digest = sha256(to_json(named).encode()).hexdigest()[:12]
    return Series(f"{method.name}-{digest}", method, asset, daily, feeds, factor)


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
