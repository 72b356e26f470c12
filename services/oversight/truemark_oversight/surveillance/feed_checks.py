"""Findings in the venues' own trades and quotes, minute by minute: silent and frozen feeds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from msgspec import Struct, field

from truemark.engine.clock import Mode, Stamp
from truemark.engine.decimals import ZERO
from truemark.engine.inputs import Quotes
from truemark.engine.instants import DAY, HOUR, MINUTE, SECOND, rfc3339
from truemark.engine.price_methods.base import median
from truemark.engine.results import Activity
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.checks import Checks, change, number
from truemark_oversight.surveillance.episodes import MEMORY
from truemark_oversight.surveillance.scorecards import Scores

# In files, only a venue that was heard in this many minutes in a row is missed when it stops.
_REGULAR_MINUTES = 60
_GONE_AFTER = 30 * DAY
# One large order can hold a thin venue's trades at its price for a while.
_TRADES_SLOWER = 4


class _Minute(Struct):
    # By market, then by venue: the last price.
    prices: dict[str, dict[str, Decimal]] = field(default_factory=dict)
    # Both by venue.
    volumes: dict[str, Decimal] = field(default_factory=dict)
    newest: dict[str, int] = field(default_factory=dict)


class _Standstill(Struct):
    price: Decimal
    since: int
    last: int
    minutes: int = 0
    # The median of the other venues, when there first was one. Snapshots store it by this name.
    peers: Decimal | None = None


class _Feed(Struct):
    # Its newest trade or quote, or else when it was first expected.
    newest: int
    heard: int = 0
    missed: int = 0
    markets: dict[str, _Standstill] = field(default_factory=dict)


class FeedState(Struct):
    venues: dict[str, _Feed] = field(default_factory=dict)
    # By the minute's number since the epoch.
    pending: dict[int, _Minute] = field(default_factory=dict)
    next_minute: int = 0


@dataclass
class FeedChecks(Checks):
    """Finds silent and frozen feeds, minute by minute, and scores each venue's availability."""

    _state: FeedState
    _scores: Scores

    def take_activity(self, traded: Activity) -> None:
        venue = traded.venue
        self._note_prices(
            f"{traded.asset}/{traded.quote} trades", venue, [(traded.time, traded.price)]
        )
        if traded.quote == "USD":
            volumes = self._state.pending[traded.time // MINUTE].volumes
            volumes[venue] = volumes.get(venue, ZERO) + traded.value

    def take_quotes(self, quotes: Quotes) -> None:
        rows = zip(quotes.times, quotes.bids, quotes.asks, strict=True)
        last = {row[0] // MINUTE: row for row in rows if row[1] > 0 and row[2] > 0}
        mids = ((time, (bid + ask) / 2) for time, bid, ask in last.values())
        self._note_prices(f"{quotes.base}/{quotes.quote} quotes", quotes.venue, mids)

    def advance(self, stamp: Stamp, listed: Iterable[str]) -> None:
        """Live, every minute counts. Otherwise only those in which some venue was heard do."""
        state, clock = self._state, stamp.clock.time
        until, live = (clock - SECOND) // MINUTE, stamp.mode is Mode.LIVE
        minutes = {minute for minute in state.pending if minute < until}
        if live and stamp.clock.ticks:
            for venue in listed:
                state.venues.setdefault(venue, _Feed(clock))
            minutes.update(range(state.next_minute or until, until))
        for minute in sorted(minutes):
            heard = state.pending.pop(minute, _Minute())
            for venue, value in heard.volumes.items():
                self._scores.add_volume(venue, minute * MINUTE, value)
            if minute >= state.next_minute:
                self._close(minute * MINUTE, heard, live=live)
        if until > state.next_minute:
            state.next_minute = until
            self._forget(clock)

    def newest(self) -> dict[str, int]:
        """By venue. The minute that is under way counts too."""
        state = self._state
        found = {venue: feed.newest for venue, feed in state.venues.items()}
        for minute in (state.next_minute, state.next_minute + 1):
            found |= state.pending.get(minute, _Minute()).newest
        return found

    def _note_prices(self, market: str, venue: str, prices: Iterable[tuple[int, Decimal]]) -> None:
        for time, price in prices:
            minute = self._state.pending.setdefault(time // MINUTE, _Minute())
            minute.prices.setdefault(market, {})[venue] = price
            minute.newest[venue] = max(time, minute.newest.get(venue, 0))

    def _close(self, start: int, heard: _Minute, *, live: bool) -> None:
        feeds, end = self._state.venues, start + MINUTE
        for venue, time in heard.newest.items():
            feed = feeds.setdefault(venue, _Feed(time))
            feed.newest, feed.heard, feed.missed = time, 1 if feed.missed else feed.heard + 1, 0
            self._episodes.clear("silent_feed", venue, "feed", time)
        for venue, feed in feeds.items():
            self._scores.add_minute(venue, start, heard=venue in heard.newest)
            if venue not in heard.newest:
                feed.missed += 1
                is_expected = live or feed.heard >= _REGULAR_MINUTES
                if is_expected and feed.missed >= self._limits.watch_silent_minutes:
                    self._show_silence(venue, end)
        for market, prices in heard.prices.items():
            for venue in prices:
                self._check_frozen(venue, market, prices, end)

    def _show_silence(self, venue: str, time: int) -> None:
        feeds = self._state.venues
        rows = [
            [name, rfc3339(feed.newest) if feed.heard else "never", str(feed.missed)]
            for name, feed in sorted(feeds.items())
        ]
        self._episodes.show(
            "silent_feed",
            venue,
            "feed",
            time,
            f"no trade or quote from {venue} since {rfc3339(feeds[venue].newest)}",
            Exhibit(f"Feeds at {rfc3339(time)}", ["venue", "last heard", "minutes missed"], rows),
        )

    def _check_frozen(
        self, venue: str, market: str, prices: Mapping[str, Decimal], time: int
    ) -> None:
        """A feed is frozen if it goes on sending one price while the other venues move."""
        markets, price = self._state.venues[venue].markets, prices[venue]
        still = markets.get(market)
        if still is None or still.price != price:
            still = markets[market] = _Standstill(price, time, time)
            self._episodes.clear("frozen_feed", venue, market, time)
        still.minutes, still.last = still.minutes + 1, time
        if len(prices) == 1:
            return
        others = median([each for name, each in prices.items() if name != venue])
        still.peers = then = still.peers or others
        limits = self._limits
        least = limits.watch_frozen_minutes * (_TRADES_SLOWER if market.endswith("trades") else 1)
        if still.minutes >= least and abs(others / then - 1) > limits.watch_frozen_move:
            summary = (
                f"{venue}'s {market} have stood at {number(price)} since {rfc3339(still.since)}, "
                f"while the other venues moved {change(then, others)}"
            )
            rows = [
                [venue, number(price), number(price)],
                ["median of the others", number(then), number(others)],
            ]
            evidence = Exhibit(market, ["", rfc3339(still.since), rfc3339(time)], rows)
            self._episodes.show("frozen_feed", venue, market, time, summary, evidence)

    def _forget(self, clock: int) -> None:
        state = self._state
        state.pending = {m: each for m, each in state.pending.items() if m * MINUTE < clock + HOUR}
        state.venues = {v: f for v, f in state.venues.items() if clock - f.newest <= _GONE_AFTER}
        for feed in state.venues.values():
            feed.markets = {m: s for m, s in feed.markets.items() if clock - s.last <= MEMORY}
