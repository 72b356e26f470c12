"""One venue as a live source: its markets, connections, listing and back-fill."""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from msgspec import DecodeError

from truemark.engine.instants import LATEST, SECOND, floor_to
from truemark.errors import InputError
from truemark_ingestion.live.feed.adapter import (
    MarketList,
    RestApi,
    ThrottledError,
    TimeRange,
    Venue,
    VenueError,
)
from truemark_ingestion.live.feed.connection import Connection
from truemark_ingestion.live.feed.intake import MarketIntake
from truemark_ingestion.live.feed.market import LiveMarket
from truemark_ingestion.live.feed.options import FeedRequest, Tuning, venue_symbols
from truemark_ingestion.live.http import Http, HttpError, Params, RateLimiter
from truemark_ingestion.live.source import Health, Pair, Reason, Sink, SourceState

_MAX_PAGES = 500
_KEPT_REPLY_BYTES = 64 * 2**10

log = logging.getLogger(__name__)


class VenueFeed:
    """The live source for a venue that has an adapter."""

    def __init__(self, venue: Venue, request: FeedRequest, tuning: Tuning) -> None:
        self.name = venue.name
        self._venue = venue
        self._request = request
        self._tuning = tuning
        self._connections: list[Connection] = []
        self._channels = request.channels()
        self._pairs: dict[str, Pair] = {}
        self._without_symbol: dict[Pair, Health] = {}
        for pair in self._channels:
            try:
                self._add(pair)
            except InputError as error:
                self._without_symbol[pair] = Health(str(pair), SourceState.UNLISTED, str(error))

    async def run(self, sink: Sink) -> None:
        venue, tuning = self._venue, self._tuning
        markets = list(self._markets(sink))
        attempts = RateLimiter(tuning.paced(venue.connections))
        self._connections = [
            Connection(venue, group, sink, tuning, attempts)
            for group in _groups(markets, venue.channels_per_connection)
        ]
        rate, retries = tuning.paced(venue.requests), tuning.retries(venue.throttled)
        async with (
            Http(venue.name, venue.rest_url, rate, retries) as http,
            asyncio.TaskGroup() as tasks,
        ):
            if venue.listing and markets:
                tried = asyncio.Event()
                tasks.create_task(self._keep_listed(http, venue.listing, markets, tried))
                # The stream must not wait long on a REST service that is in trouble.
                with suppress(TimeoutError):
                    async with asyncio.timeout(tuning.silence / 2):
                        await tried.wait()
            for connection in self._connections:
                tasks.create_task(connection.run())
            tasks.create_task(Backfill(venue, markets, http, tuning).run())

    def health(self) -> Sequence[Health]:
        known = self._without_symbol | {
            market.intake.pair: market.health(connection.health)
            for connection in self._connections
            for market in connection.markets
        }
        markets = [
            known.get(pair, Health(str(pair), SourceState.CONNECTING)) for pair in self._channels
        ]
        last_event = max((each.last_event for each in markets if each.last_event), default=None)
        return [Health("", *self._state(markets), last_event), *markets]

    def _state(self, markets: Sequence[Health]) -> tuple[SourceState, str]:
        if all(market.state is SourceState.UNLISTED for market in markets):
            return SourceState.UNLISTED, "none of the pairs is listed"
        connections = [each.health for each in self._connections if each.needed()]
        troubled = [each for each in connections if each.state is not SourceState.HEALTHY]
        if len(troubled) < len(connections):
            down = f"{len(troubled)} of {len(connections)} connections are not up"
            return SourceState.HEALTHY, down if troubled else ""
        return (troubled[0].state, troubled[0].detail) if troubled else (SourceState.CONNECTING, "")

    def _add(self, pair: Pair) -> None:
        symbol = self._venue.symbol(*venue_symbols(pair, self.name))
        if (holder := self._pairs.setdefault(symbol, pair)) != pair:
            raise InputError(f"{symbol} is already {self.name}'s symbol for {holder}")

    def _markets(self, sink: Sink) -> Iterator[LiveMarket]:
        since = self._request.start(self._tuning)
        for symbol, pair in self._pairs.items():
            intake = MarketIntake(self.name, pair, sink, self._tuning, since)
            yield LiveMarket(intake, symbol, self._channels[pair], self._venue.gaps)

    async def _keep_listed(
        self, http: Http, listing: MarketList, markets: Sequence[LiveMarket], tried: asyncio.Event
    ) -> None:
        backoff, due = self._tuning.backoff(), 0
        while True:
            delay = self._tuning.beat
            if self._tuning.clock() >= due:
                try:
                    self._apply(listing.read(await http.get(listing.path)), markets)
                    due = self._tuning.clock() + self._tuning.relist
                    backoff.reset()
                except (HttpError, DecodeError, VenueError) as error:
                    log.warning("%s: no list of markets: %s", self.name, error)
                    delay = backoff.next_delay()
                tried.set()
            await asyncio.sleep(delay)

    def _apply(self, symbols: set[str], markets: Sequence[LiveMarket]) -> None:
        if not symbols:
            raise VenueError("the list is empty")
        for market in markets:
            if market.symbol in symbols:
                market.listed = True
            else:
                market.unlist(f"{self.name} does not list {market.symbol}", ask_again=LATEST)


def _groups(markets: Sequence[LiveMarket], limit: int) -> Iterator[list[LiveMarket]]:
    """Split markets among connections of at most `limit` channels."""
    group: list[LiveMarket] = []
    for market in markets:
        if sum(len(each.channels) for each in (*group, market)) > limit:
            yield group
            group = []
        group.append(market)
    if group:
        yield group


class Backfill:
    """Reads over REST what the stream may have missed, the most important market first.

    It fills the markets' holes and audits their streams, one request at a time.
    """

    def __init__(
        self, venue: Venue, markets: Sequence[LiveMarket], http: Http, tuning: Tuning
    ) -> None:
        self._venue = venue
        self._markets = markets
        self._http = http
        self._tuning = tuning
        self._backoffs = {market: tuning.backoff() for market in markets}
        self._resting = dict.fromkeys(markets, 0.0)
        self._last_reply = b""

    async def run(self) -> None:
        while True:
            # Choose only when a request can go: a more important hole may open meanwhile.
            await self._http.limiter.ready()
            for market in self._markets:
                market.review()
            if job := self._next_job():
                await self._attempt(*job)
            else:
                await asyncio.sleep(self._tuning.beat / 4)

    def _next_job(self) -> tuple[LiveMarket, TimeRange, int] | None:
        now = time.monotonic()
        ready = [market for market in self._markets if self._resting[market] <= now]
        for market in ready:
            if hole := market.due_hole():
                return market, TimeRange(hole.since, hole.until), hole.known_id
        audits = [(market, span, 0) for market in ready if (span := market.due_audit())]
        return min(audits, key=lambda audit: audit[1].since, default=None)

    async def _attempt(self, market: LiveMarket, span: TimeRange, known_id: int) -> None:
        try:
            whole = await self._read(market, span, known_id)
        except Exception as error:
            self._fail(market, error)
        else:
            market.settle(span, whole=whole)
            self._backoffs[market].reset()

    async def _read(self, market: LiveMarket, span: TimeRange, known_id: int) -> bool:
        """Record the span's trades. False if one of them was unreadable."""
        rest, intake = RestApi(self._get, self._tuning.clock), market.intake
        # Start early, since REST may give a coarser time than the stream, and may run late.
        wide = TimeRange(floor_to(span.since - self._tuning.skew, SECOND), span.until)
        whole, newest, pages = True, 0, 0
        async for rows in self._venue.history(rest, market.symbol, wide):
            for row in rows.malformed:
                intake.set_aside(Reason.MALFORMED, row.detail, row.raw)
                whole = False
            # Later trades are left to the stream, whose times are finer.
            future = self._tuning.clock() + self._tuning.future_limit
            whole &= intake.past_trades(
                t for t in rows.trades if not span.until <= t.time <= future
            )
            newest = max([newest, *(int(trade.id) for trade in rows.trades[-1:])])
            if (pages := pages + 1) > _MAX_PAGES:
                raise VenueError(f"the trades run to over {_MAX_PAGES} pages")
        if whole and newest < known_id:
            raise VenueError(f"REST does not have trade {known_id} yet")
        return whole

    async def _get(self, path: str, params: Params) -> bytes:
        reply = await self._http.get(path, params)
        self._last_reply = reply[:_KEPT_REPLY_BYTES]
        return reply

    def _fail(self, market: LiveMarket, error: Exception) -> None:
        if isinstance(error, ThrottledError):
            self._http.limiter.hold(self._venue.throttled * self._tuning.pace)
        elif isinstance(error, DecodeError):
            market.intake.set_aside(Reason.MALFORMED, f"a REST reply: {error}", self._last_reply)
        foreseen = isinstance(error, HttpError | VenueError | DecodeError)
        label = market.intake.label
        log.warning("%s: back-fill failed: %s", label, error, exc_info=None if foreseen else error)
        market.backfill_error = str(error)
        self._resting[market] = time.monotonic() + self._backoffs[market].next_delay()
