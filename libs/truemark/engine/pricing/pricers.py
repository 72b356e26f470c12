"""One asset's points from venues, found latest first so that unneeded ones cost nothing."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice, pairwise

from msgspec.structs import replace

from truemark.engine.decimals import PRICE_PLACES, rounded, trimmed
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.instants import BEFORE_TIME, DAY, floor_to
from truemark.engine.plan import Span
from truemark.engine.pricing.guards import Composite
from truemark.engine.pricing.last_trade_average import last_trade_average
from truemark.engine.pricing.markets import AssetMarkets, Market
from truemark.engine.pricing.mid_average import mid_average
from truemark.engine.pricing.partitioned_median import partitioned_median
from truemark.engine.pricing.vwap_median import vwap_median
from truemark.engine.results import Contribution, Partition, Point
from truemark.engine.rulebook.prices import (
    LastTradeAverage,
    MidAverage,
    PartitionedMedian,
    Vendor,
    VwapMedian,
)
from truemark.engine.schedule import schedule_for
from truemark.engine.series import Series

_VenueMethod = PartitionedMedian | VwapMedian | MidAverage | LastTradeAverage


def last_instant(series: Series, until: int) -> int:
    """The last instant at or before `until` at which a venue-based series is evaluated."""
    if series.daily is not None:
        return (
            schedule_for(series.daily, None).last_close(until) if until > 3 * DAY else BEFORE_TIME
        )
    assert not isinstance(series.method, Vendor)
    assert series.method.every is not None
    return floor_to(until, series.method.every)


def needed_from(series: Series, watermark: int) -> int:
    """The oldest trade or quote that a window after the watermark can hold."""
    method = series.method
    if not isinstance(method, PartitionedMedian | VwapMedian):
        return watermark
    if series.daily is not None:
        return next(schedule_for(series.daily, None).closes_after(watermark)) - method.window
    return last_instant(series, watermark) + (method.every or 0) - method.window


class Pricer:
    def __init__(
        self,
        series: Series,
        asset: str,
        state: AssetMarkets,
        redenominations: Sequence[TimedDirective],
        *,
        live: bool,
    ) -> None:
        self._series = series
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
        method = self._series.method
        assert not isinstance(method, Vendor)
        found: list[Point] = []
        for after, until in pairwise(cuts):
            most = None if any(until in span for span in whole) else 1
            found += islice(self._venue_points_back(method, after, until), most)
        return found

    def _venue_points_back(self, method: _VenueMethod, after: int, until: int) -> Iterator[Point]:
        at = last_instant(self._series, until)
        while at > max(after, BEFORE_TIME):
            composite = self._composite(method, at)
            if composite and (price := _composite_price(composite.price)):
                yield self._point(at, price, composite)
                at = last_instant(self._series, at - 1)
            else:
                at = last_instant(self._series, min(at - 1, self._last_reached(method, at)))

    def _composite(self, method: _VenueMethod, at: int) -> Composite | None:
        markets = self._roster(method, at)
        # An index that is adopted in mid-window may find some of the window's trades forgotten.
        if isinstance(method, PartitionedMedian | VwapMedian) and not all(
            market.trades.is_whole_from(at - method.window) for market in markets.values()
        ):
            return None
        match method:
            case PartitionedMedian():
                return partitioned_median(method, markets, at, self._not_before(at - 1))
            case VwapMedian():
                return vwap_median(method, markets, at, self._not_before(at - 1))
            case LastTradeAverage():
                return last_trade_average(method, markets, at, self._not_before(at - 1))
            case MidAverage():
                return mid_average(method, markets, at, self._not_before(at))

    def _roster(self, method: _VenueMethod, at: int) -> Mapping[str, Market]:
        roster = method.roster(at)
        if roster is None:
            return self._markets
        return {venue: market for venue, market in self._markets.items() if venue in roster}

    def _not_before(self, at: int) -> int:
        """Trades and quotes from before a redenomination are in another unit."""
        times = (order.directive.time for order in self._redenominations if order.since <= at)
        return max(times, default=BEFORE_TIME)

    def _last_reached(self, method: _VenueMethod, before: int) -> int:
        """The last instant at which any input from before `before` could still give a price."""
        markets = self._markets.values()
        if isinstance(method, MidAverage):
            newest = [market.quotes.newest_before(before) for market in markets]
            reach: int = method.max_quote_age
        else:
            newest = [market.trades.newest_before(before) for market in markets]
            reach = DAY if isinstance(method, LastTradeAverage) else method.window
        return max((time + reach for time in newest if time is not None), default=BEFORE_TIME)

    def _point(self, at: int, price: Decimal, composite: Composite) -> Point:
        venues = composite.venues
        method = self._series.method
        if isinstance(method, PartitionedMedian):
            venues = self._with_coverage(method, venues, at)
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

    def _with_coverage(
        self, method: PartitionedMedian, venues: list[Contribution], end: int
    ) -> list[Contribution]:
        """Live, a fixing says of each listed venue whether its feed had the whole window."""
        if not self._live:
            return [venue for venue in venues if venue.price is not None]
        found = {venue.venue: venue for venue in venues}
        return [
            replace(
                found.get(name, Contribution(name, left_out="no trades")),
                complete=name in found
                and self._markets[name].is_complete(end - method.window, end),
            )
            for name in sorted(method.roster(end) or found)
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
