"""Running a price method over one asset's markets."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice, pairwise
from math import prod

from msgspec.structs import replace

from truemark.engine.decimals import ONE, PRICE_PLACES, rounded, trimmed
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Directive
from truemark.engine.instants import BEFORE_TIME, Span
from truemark.engine.markets.market import AssetMarkets, GuardState, Market
from truemark.engine.markets.tapes import QuoteTape, TradeTape
from truemark.engine.price_methods.base import Feed, Sampling, VenueMethod
from truemark.engine.price_series import Series
from truemark.engine.pricing.gross_errors import Screening, Window, price_range
from truemark.engine.results import Contribution, Partition, Point, Unpriced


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
        return self._search(after, until, lambda at: self._point(at, self._whole_roster(at)))

    def _search(
        self, after: int, until: int, point_at: Callable[[int], Point | None]
    ) -> Iterator[Point]:
        at = self._series.last_instant(until)
        while at > max(after, BEFORE_TIME):
            if point := point_at(at):
                yield point
                at = self._series.last_instant(at - 1)
            else:
                at = self._series.last_instant(min(at - 1, self._last_reached(at)))

    def _whole_roster(self, at: int) -> Mapping[str, Market]:
        method, markets = self._method, self._roster(at)
        # An index that is adopted in mid-window may find some of the window's trades forgotten.
        if method.is_windowed and not all(
            market.trades.is_whole_from(at - method.look_back) for market in markets.values()
        ):
            return {}
        return markets

    def _roster(self, at: int) -> Mapping[str, Market]:
        roster = self._method.roster(at)
        if roster is None:
            return self._markets
        return {venue: market for venue, market in self._markets.items() if venue in roster}

    def _tape(self, market: Market) -> TradeTape | QuoteTape:
        return market.trades if self._method.feed is Feed.TRADES else market.quotes

    def _redenominated(self, at: int) -> list[Directive]:
        """Those that count for the price at an instant."""
        newest_input = at - 1 if self._method.feed is Feed.TRADES else at
        return [each.directive for each in self._redenominations if each.since <= newest_input]

    def _not_before(self, at: int) -> int:
        """Trades and quotes from before the last redenomination are in another unit."""
        return max((each.time for each in self._redenominated(at)), default=BEFORE_TIME)

    def _last_reached(self, before: int) -> int:
        """The last instant at which any input from before `before` could still give a price."""
        newest = (self._tape(market).newest_before(before) for market in self._markets.values())
        reach = self._method.look_back
        return max((time + reach for time in newest if time is not None), default=BEFORE_TIME)

    def _point(
        self, at: int, markets: Mapping[str, Market], screening: Screening | None = None
    ) -> Point | None:
        composite = self._method.compose(markets, at, self._not_before(at))
        if not (composite and (price := _composite_price(composite.price))):
            return None
        venues = screening.workings(composite.venues) if screening else composite.venues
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
            return [venue for venue in venues if venue.price is not None or venue.is_guarded]
        found, start = {venue.venue: venue for venue in venues}, end - self._method.look_back
        return [
            replace(
                found.get(name, Contribution(name, left_out="no trades")),
                complete=name in found and self._markets[name].is_complete(start, end),
            )
            for name in sorted(self._method.roster(end) or found)
        ]


class GuardedPricer(Pricer):
    """Prices a series that leaves out gross errors, where each window depends on the one before.

    A stretch whose inputs all lie within the factor of each other, and of the price before it, can
    hold no gross error, so it is searched like any other. The rest is screened window by window.
    """

    def __init__(
        self,
        series: Series,
        asset: str,
        state: AssetMarkets,
        redenominations: Sequence[TimedDirective],
        guard: GuardState,
        *,
        live: bool,
    ) -> None:
        super().__init__(series, asset, state, redenominations, live=live)
        assert series.gross_error_factor is not None
        self._factor = series.gross_error_factor
        # Both are brought up to date by `points`.
        self.guard = guard
        self.unpriced: list[Unpriced] = []

    def points(self, cuts: Sequence[int], whole: Collection[Span] = ()) -> list[Point]:
        """Also every point that was screened by itself."""
        found: list[Point] = []
        for after, until in pairwise(cuts):
            if after < (screened := min(until, self.guard.until)):
                found += self._standing(after, screened)
            most = None if any(until in span for span in whole) else 1
            found += self._in_order(max(after, screened), until, most)
        self.guard = replace(self.guard, until=max(self.guard.until, cuts[-1]))
        return found

    def _standing(self, after: int, until: int) -> list[Point]:
        """For a new index, the last price of windows that are past."""

        def point_at(at: int) -> Point | None:
            screening = self._screening(at)
            return self._point(at, screening.markets, screening)

        found = list(islice(self._search(after, until, point_at), 1))
        if found and self.guard.observed == BEFORE_TIME:
            self._remember(found[0])
        return found

    def _in_order(self, after: int, until: int, most: int | None) -> Iterator[Point]:
        if (last := self._series.last_instant(until)) <= max(after, BEFORE_TIME):
            return
        is_single = self._series.last_instant(last - 1) <= after
        if self._is_sound(last if is_single else after + 1, last):
            found = list(islice(self._latest_first(after, last), most))
            if found:
                self._remember(found[0])
            yield from found
        elif is_single:
            yield from self._screened(last)
        else:
            middle = (after + last) // 2
            yield from self._in_order(after, middle, most)
            yield from self._in_order(middle, last, most)

    def _is_sound(self, first: int, last: int) -> bool:
        """Whether the windows that end from `first` to `last` surely need no screening."""
        spans = (price_range(self._method, each, first, last) for each in self._markets.values())
        if not (prices := [price for span in spans if span for price in span]):
            return True
        if self.guard.lone or self._previous(last) != self.guard.price:
            return False
        # A reference is rounded, and so can lie just outside the inputs.
        prices += [_composite_price(min(prices)), _composite_price(max(prices))]
        prices += [self.guard.price] if self.guard.price else []
        is_in_one_unit = self._not_before(first) == self._not_before(last)
        return is_in_one_unit and max(prices) <= min(prices) * self._factor

    def _screened(self, at: int) -> Iterator[Point]:
        screening = self._screening(at)
        self.guard = replace(self.guard, lone=screening.lone)
        if point := self._point(at, screening.markets, screening):
            self._remember(point)
            yield point
        elif screening.errors:
            self.unpriced.append(Unpriced(self._asset, at, screening.workings([])))

    def _screening(self, at: int) -> Screening:
        markets = self._whole_roster(at)
        window = Window(self._method, self._factor, markets, at, self._not_before(at))
        return window.screened(self._previous(at), self.guard.lone)

    def _previous(self, at: int) -> Decimal | None:
        """The last composite price, in the coins of an instant."""
        since = (each for each in self._redenominated(at) if each.time > self.guard.observed)
        return self.guard.price and self.guard.price / prod(each.ratio or ONE for each in since)

    def _remember(self, point: Point) -> None:
        self.guard = replace(self.guard, price=point.price, observed=point.observed)


def _composite_price(price: Decimal) -> Decimal:
    return trimmed(rounded(price, PRICE_PLACES))


def _shown_contribution(venue: Contribution) -> Contribution:
    price = None if venue.price is None else _composite_price(venue.price)
    weight = None if venue.weight is None else trimmed(venue.weight)
    return replace(venue, price=price, weight=weight)


def _shown_partition(partition: Partition) -> Partition:
    median = None if partition.median is None else trimmed(partition.median)
    return replace(partition, size=trimmed(partition.size), median=median)
