"""Running a price method over one asset's markets."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice, pairwise

from msgspec.structs import replace

from truemark.engine.decimals import PRICE_PLACES, rounded, trimmed
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.instants import BEFORE_TIME, Span
from truemark.engine.markets.market import AssetMarkets, Market
from truemark.engine.markets.tapes import QuoteTape, TradeTape
from truemark.engine.price_methods.base import Composite, Feed, Sampling, VenueMethod
from truemark.engine.price_series import Series
from truemark.engine.results import Contribution, Partition, Point


class Pricer:
    """Prices one asset in one series from its venues.

    It searches back from the latest instant, so that prices which nobody needs cost nothing.
    """

    def __init__(
        self,
        series: Series,
        asset: str,
        state: AssetMarkets,
        redenominations: Sequence[TimedDirective],
        *,
        live: bool,
    ) -> None:
        assert isinstance(series.method, VenueMethod)
        self._series = series
        self._method: VenueMethod = series.method
        self._asset = asset
        markets = sorted(state.markets.get(series.method.quote, {}).items())
        self._markets = {
            venue: each for venue, each in markets if not series.excludes(venue, asset)
        }
        self._excluded = sorted({venue for venue, of in series.excluded if of in ("", asset)})
        self._redenominations = redenominations
        self._live = live

    def points(self, cuts: Sequence[int], whole: Collection[Span] = ()) -> list[Point]:
        """Between each two cuts, the last point; or all of them, where `whole` has that span."""
        found: list[Point] = []
        for after, until in pairwise(cuts):
            most = None if any(until in span for span in whole) else 1
            found += islice(self._latest_first(after, until), most)
        return found

    def _latest_first(self, after: int, until: int) -> Iterator[Point]:
        at = self._series.last_instant(until)
        while at > max(after, BEFORE_TIME):
            composite = self._composite(at)
            if composite and (price := _composite_price(composite.price)):
                yield self._point(at, price, composite)
                at = self._series.last_instant(at - 1)
            else:
                at = self._series.last_instant(min(at - 1, self._last_reached(at)))

    def _composite(self, at: int) -> Composite | None:
        method, markets = self._method, self._roster(at)
        # An index that is adopted in mid-window may find some of the window's trades forgotten.
        if method.is_windowed and not all(
            market.trades.is_whole_from(at - method.look_back) for market in markets.values()
        ):
            return None
        newest_input = at - 1 if method.feed is Feed.TRADES else at
        return method.compose(markets, at, self._redenominated(newest_input))

    def _roster(self, at: int) -> Mapping[str, Market]:
        roster = self._method.roster(at)
        if roster is None:
            return self._markets
        return {venue: market for venue, market in self._markets.items() if venue in roster}

    def _tape(self, market: Market) -> TradeTape | QuoteTape:
        return market.trades if self._method.feed is Feed.TRADES else market.quotes

    def _redenominated(self, by: int) -> int:
        """The last redenomination. Trades and quotes from before it are in another unit."""
        times = (each.directive.time for each in self._redenominations if each.since <= by)
        return max(times, default=BEFORE_TIME)

    def _last_reached(self, before: int) -> int:
        """The last instant at which any input from before `before` could still give a price."""
        newest = (self._tape(market).newest_before(before) for market in self._markets.values())
        reach = self._method.look_back
        return max((time + reach for time in newest if time is not None), default=BEFORE_TIME)

    def _point(self, at: int, price: Decimal, composite: Composite) -> Point:
        venues = composite.venues
        if self._method.sampling is Sampling.FIXING:
            venues = self._with_coverage(venues, at)
        venues = [venue for venue in venues if venue.venue not in self._excluded]
        venues += (
            Contribution(venue, left_out="excluded by oversight") for venue in self._excluded
        )
        return Point(
            self._asset,
            at,
            price,
            composite.observed,
            [_shown_contribution(venue) for venue in venues],
            [_shown_partition(partition) for partition in composite.partitions],
        )

    def _with_coverage(self, venues: list[Contribution], end: int) -> list[Contribution]:
        """Live, a fixing says of each listed venue whether its feed had the whole window."""
        if not self._live:
            return [venue for venue in venues if venue.price is not None]
        found, start = {venue.venue: venue for venue in venues}, end - self._method.look_back
        return [
            replace(
                found.get(name, Contribution(name, left_out="no trades")),
                complete=name in found and self._markets[name].is_complete(start, end),
            )
            for name in sorted(self._method.roster(end) or found)
        ]


def _composite_price(price: Decimal) -> Decimal:
    return trimmed(rounded(price, PRICE_PLACES))


def _shown_contribution(venue: Contribution) -> Contribution:
    price = None if venue.price is None else _composite_price(venue.price)
    weight = None if venue.weight is None else trimmed(venue.weight)
    return Contribution(venue.venue, price, weight, venue.left_out, venue.complete)


def _shown_partition(partition: Partition) -> Partition:
    median = None if partition.median is None else trimmed(partition.median)
    return replace(partition, size=trimmed(partition.size), median=median)
