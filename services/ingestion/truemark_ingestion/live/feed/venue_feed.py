"""One venue as a live source: its markets, connections, listing and back-fill."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress

from msgspec import DecodeError

from truemark.engine.instants import LATEST
from truemark.errors import InputError
from truemark_ingestion.live.feed.adapter import MarketList, Venue, VenueError
from truemark_ingestion.live.feed.backfill import Backfill
from truemark_ingestion.live.feed.connection import Connection
from truemark_ingestion.live.feed.intake import MarketIntake
from truemark_ingestion.live.feed.market import LiveMarket
from truemark_ingestion.live.feed.options import FeedRequest, Tuning, venue_symbols
from truemark_ingestion.live.http import Http, HttpError, RateLimiter
from truemark_ingestion.live.source import Health, Pair, Sink, SourceState

log = logging.getLogger(__name__)


class VenueFeed:
    """The live source for a venue that has an adapter."""

    def __init__(self, venue: Venue, request: FeedRequest, tuning: Tuning) -> None:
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

    @property
    def name(self) -> str:
        return self._venue.name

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
            Http(venue.name, venue.rest_url, rate, retries=retries) as http,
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
            market.pair: market.health(connection.health)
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
        tuning, gaps = self._tuning, self._venue.gaps
        since = self._request.start(tuning)
        for symbol, pair in self._pairs.items():
            intake = MarketIntake(self.name, pair, sink, tuning, since)
            yield LiveMarket(pair, symbol, self._channels[pair], gaps, intake, tuning, since)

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
