"""The rule on gross errors, for one window of one asset.

It comes before the price method, which then sees only the trades and quotes that count.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache
from itertools import compress, permutations
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.decimals import ONE, PRICE_PLACES, factor_between, reported, rounded, trimmed
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.instants import BEFORE_TIME, MINUTE
from truemark.engine.markets.market import LoneVenue, Market
from truemark.engine.markets.tapes import VendorTape
from truemark.engine.price_methods.base import Feed, VenueMethod, counted, median
from truemark.engine.results import Contribution, Departure, GrossError, Track

# From this many venues on, their median is the reference.
QUORUM = 3
# How long a lone venue has to stay at its price to be followed.
STAY = 5 * MINUTE
# The workings list this many of a venue's errors, and count the rest.
LISTED = 10
GROSS_ERROR = "gross error"


class _Row(NamedTuple):
    """A trade, whose bid and ask are both its price, or a quote, which has no size."""

    time: int
    bid: Decimal
    ask: Decimal
    size: Decimal | None = None
    trade_id: str = ""


class Screening(Struct, frozen=True):
    """A window's markets without their gross errors, and what the workings say of those."""

    markets: Mapping[str, Market]
    lone: LoneVenue | None
    errors: dict[str, list[GrossError]] = {}
    reference: Decimal | None = None

    def workings(self, venues: list[Contribution]) -> list[Contribution]:
        """The method's own contributions, with each venue's errors added."""
        parts = {part.venue: part for part in venues}
        for venue, errors in self.errors.items():
            part = parts.get(venue)
            if part is None or part.price is None:
                part = Contribution(venue, left_out=GROSS_ERROR)
            parts[venue] = replace(
                part, gross_errors=errors[:LISTED], gross_error_count=len(errors)
            )
        if self.lone and self.reference and self.lone.venue in parts:
            departure = Departure(self.lone.since, self.reference)
            parts[self.lone.venue] = replace(parts[self.lone.venue], departure=departure)
        return [parts[venue] for venue in sorted(parts)]


class Window:
    """The venues' data for the price at `at`. Nothing from before `not_before` counts."""

    def __init__(
        self,
        method: VenueMethod,
        factor: Decimal,
        markets: Mapping[str, Market],
        at: int,
        not_before: int,
    ) -> None:
        self._method = method
        self._factor = factor
        self._markets = markets
        self._at = at
        self._start = max(at - method.look_back, not_before)
        alone = replace(method, min_venues=1, outlier_guard=None).compose(markets, at, not_before)
        # Of the venues that have data: each one's own price, and its last input's time and price.
        self._own = counted(alone.venues) if alone else {}
        self._last = {venue: self._last_of(markets[venue]) for venue in self._own}
        self._rows = cache(self._read_rows)

    def screened(self, previous: Decimal | None, before: LoneVenue | None) -> Screening:
        """`previous` is the composite price before this one, in today's coins."""
        if not self._own:
            return Screening(self._markets, before)
        reference = median(list(self._own.values())) if len(self._own) >= QUORUM else previous
        if not (reference := reference and trimmed(rounded(reference, PRICE_PLACES))):
            return Screening(self._markets, None)

        followed = self._agreed(reference)
        lone = self._lone(reference, followed, before)
        if lone and self._last[lone.venue][0] - lone.since >= STAY:
            followed.setdefault(lone.venue, []).append(self._last[lone.venue][1])

        markets, errors = dict(self._markets), {}
        for venue in self._own:
            is_near = self._near([reference, *followed.get(venue, ())])
            span = price_range(self._method, markets[venue], self._at, self._at)
            if span and not self._near([reference])(_Row(0, *span)):
                rows = self._rows(venue)
                borne_out = self._borne_out(venue, reference) if self._method.is_windowed else ()
                kept = [is_near(row) or row in borne_out for row in rows]
                if wrong := self._in_the_way(rows, kept):
                    errors[venue] = [_error(row, reference) for row in wrong]
                    markets[venue] = self._with_only(markets[venue], list(compress(rows, kept)))
        return Screening(markets, lone, errors, reference)

    def _borne_out(self, venue: str, reference: Decimal) -> set[_Row]:
        """The trades that are followed for where the venues stood at their time in the window."""
        rows = self._rows(venue)
        if len(self._own) == 1:
            runs = [[rows[0]]]
            for row in rows[1:]:
                last = runs[-1][-1].bid
                is_far = self._is_far(last, reference) or self._is_far(row.bid, reference)
                if is_far and not self._agree(last, row.bid, reference):
                    runs.append([])
                runs[-1].append(row)
            return {row for run in runs if run[-1].time - run[0].time >= STAY for row in run}

        def neighbours(row: _Row) -> Iterator[_Row]:
            for others in (self._rows(each) for each in self._own if each != venue):
                place = bisect_left(others, (row.time,))
                yield from others[max(place - 1, 0) : place + 1]

        return {
            row
            for row in rows
            if self._is_far(row.bid, reference)
            and any(
                abs(other.time - row.time) <= STAY and self._agree(row.bid, other.bid, reference)
                for other in neighbours(row)
            )
        }

    def _agree(self, one: Decimal, other: Decimal, reference: Decimal) -> bool:
        """Within the factor of each other, and nearer to each other than to the reference."""
        apart = factor_between(one, other)
        return apart <= self._factor and all(
            apart < factor_between(each, reference) for each in (one, other)
        )

    def _agreed(self, reference: Decimal) -> dict[str, list[Decimal]]:
        """By venue, its prices far from the reference that another venue bears out.

        A venue's last price counts beside its own, since the other may trade seldom.
        """
        prices = list(self._own.items())
        prices += ((venue, price) for venue, (_, price) in self._last.items())
        found: dict[str, list[Decimal]] = {}
        for (venue, price), (other, its) in permutations(prices, 2):
            is_far = venue != other and self._is_far(price, reference)
            if is_far and self._agree(price, its, reference):
                found.setdefault(venue, []).append(price)
        return found

    def _lone(
        self, reference: Decimal, agreed: Mapping[str, list[Decimal]], before: LoneVenue | None
    ) -> LoneVenue | None:
        """The venue that has left the reference, if no other has been heard from since."""
        venue = max(self._last, key=lambda each: self._last[each][0])
        price = self._last[venue][1]
        if price in agreed.get(venue, ()) or not self._is_far(price, reference):
            return None
        rows, is_there = self._rows(venue), self._near([price])
        is_back = self._near([reference])
        breaks = [row.time for row in rows if is_back(row) or not is_there(row)]
        breaks += (time for other, (time, _) in self._last.items() if other != venue)
        broken = max(breaks, default=BEFORE_TIME)
        if not (since := [row.time for row in rows if row.time > broken]):
            return None
        if (
            before
            and before.venue == venue
            and before.since > broken
            and not self._is_far(before.price or price, price)
        ):
            since.append(before.since)
        return LoneVenue(venue, min(since), price)

    def _in_the_way(self, rows: list[_Row], kept: list[bool]) -> list[_Row]:
        """The rows that do not count, and that the method would have read."""
        wrong = [row for row, counts in zip(rows, kept, strict=True) if not counts]
        if self._method.is_windowed:
            return wrong
        latest = max((row.time for row in compress(rows, kept)), default=BEFORE_TIME)
        return [row for row in wrong if row.time >= latest]

    def _last_of(self, market: Market) -> tuple[int, Decimal]:
        is_trades = self._method.feed is Feed.TRADES
        last = market.trades.last_before(self._at) if is_trades else market.quotes.mid_at(self._at)
        assert last is not None
        assert last[1] is not None
        return last[0], last[1]

    def _read_rows(self, venue: str) -> list[_Row]:
        """A quote replaces the one before it. Behind a last trade, those of `STAY` can stand in."""
        market, newest, start = self._markets[venue], self._last[venue][0], self._start
        if self._method.feed is Feed.QUOTES:
            quotes = market.quotes
            rows = quotes.span(newest, newest)
            sides = set(zip(quotes.bids[rows], quotes.asks[rows], strict=True))
            return sorted(_Row(newest, bid, ask) for bid, ask in sides if bid <= ask)
        if not self._method.is_windowed:
            start = min(max(start, self._at - STAY), newest)
        tape = market.each_trade(start, self._at)
        return sorted(map(_Row, tape.times, tape.prices, tape.prices, tape.sizes, tape.ids))

    def _with_only(self, market: Market, rows: list[_Row]) -> Market:
        kept = Market(ledgers=market.ledgers)
        if rows:
            times, bids, asks, sizes, ids = map(list, zip(*rows, strict=True))
            if self._method.feed is Feed.QUOTES:
                kept.quotes.times, kept.quotes.bids, kept.quotes.asks = times, bids, asks
            else:
                kept.store.unpacked = times, bids, sizes, ids
                kept.trades.add(kept.store.unpacked)
        return kept

    def _near(self, prices: list[Decimal]) -> Callable[[_Row], bool]:
        """Whether both sides of a row lie within the factor of one of these prices."""
        factor = self._factor
        return lambda row: any(p <= row.bid * factor and row.ask <= p * factor for p in prices)

    def _is_far(self, one: Decimal, other: Decimal) -> bool:
        return max(one, other) > min(one, other) * self._factor


def price_range(
    method: VenueMethod, market: Market, first: int, last: int
) -> tuple[Decimal, Decimal] | None:
    """Bounds on all that the prices from `first` to `last` read. None if they read nothing."""
    oldest = first - method.look_back
    tape = market.trades if method.feed is Feed.TRADES else market.quotes
    if not method.is_windowed:
        oldest = max(oldest, tape.newest_before(first) or oldest)
    rows = tape.span(oldest, last - 1 if method.feed is Feed.TRADES else last)
    if method.feed is Feed.TRADES:
        prices = market.trades.prices[rows]
    else:
        prices = market.quotes.bids[rows] + market.quotes.asks[rows]
    return (min(prices), max(prices)) if prices else None


def vendor_jumps(
    tape: VendorTape, track: Track, factor: Decimal, redenominations: Sequence[TimedDirective]
) -> list[GrossError]:
    """The track's prices that lie over the factor from the vendor's price before."""
    times, values = tape.prices.times, tape.prices.values
    first = max(bisect_left(times, track.times[0]) - 1, 0)
    span = values[first : bisect_right(times, track.times[-1])]
    if not redenominations and max(span) <= min(span) * factor:
        return []
    found = []
    for time, price in zip(track.times, track.prices, strict=True):
        if not (row := bisect_left(times, time)):
            continue
        before, then, now = values[row - 1], tape.observed(times[row - 1]), tape.observed(time)
        for each in redenominations:
            if then < each.directive.time <= now and each.since <= time:
                before /= each.directive.ratio or ONE
        if price > before * factor or before > price * factor:
            found.append(GrossError(time, trimmed(price), reported(before)))
    return found


def _error(row: _Row, reference: Decimal) -> GrossError:
    price = max(row.bid, row.ask, key=lambda side: factor_between(side, reference))
    return GrossError(
        row.time, trimmed(price), reference, row.size and trimmed(row.size), row.trade_id
    )
