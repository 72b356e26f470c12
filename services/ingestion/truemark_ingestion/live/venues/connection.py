"""The WebSocket loop that all venues share: connect, subscribe, watch, and start again."""

import asyncio
import logging
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

import msgspec
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from truemark.errors import first_cause
from truemark_ingestion.live.rate_limit import RateLimiter, retry_after
from truemark_ingestion.live.source import Health, Reason, Sink, SourceState
from truemark_ingestion.live.venues.market import LiveMarket
from truemark_ingestion.live.venues.session import StreamSession
from truemark_ingestion.live.venues.tuning import MAX_FRAME_BYTES, Tuning
from truemark_ingestion.live.venues.venue import Venue, VenueError

log = logging.getLogger(__name__)


class Connection:
    def __init__(
        self,
        venue: Venue,
        markets: Sequence[LiveMarket],
        sink: Sink,
        tuning: Tuning,
        attempts: RateLimiter,
    ) -> None:
        self.markets = markets
        self.health = Health("", SourceState.CONNECTING)
        self._venue = venue
        self._sink = sink
        self._tuning = tuning
        self._attempts = attempts
        self._subscriptions = RateLimiter(tuning.paced(venue.subscriptions))
        self._backoff = tuning.backoff()

    def needed(self) -> bool:
        return any(market.wanted() for market in self.markets)

    async def run(self) -> None:
        while True:
            if not self.needed():
                await asyncio.sleep(self._tuning.beat)
                continue
            await self._attempts.acquire()
            try:
                await self._converse()
            except* Exception as failures:
                self._fail(first_cause(failures))
            await asyncio.sleep(self._backoff.next_delay())

    async def _converse(self) -> None:
        # The venues answer protocol pings even when their feed is stuck, so those prove nothing.
        socket = await connect(
            self._venue.ws_url,
            max_size=MAX_FRAME_BYTES,
            open_timeout=self._tuning.request_timeout,
            close_timeout=self._tuning.beat,
            ping_interval=None,
        )
        session = StreamSession(self._venue, self.markets, self._sink, self._tuning)
        self.health = Health("", SourceState.HEALTHY)
        try:
            await _send(socket, session.dialect.greeting())
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._read(socket, session))
                tasks.create_task(self._subscribe(socket, session))
                tasks.create_task(self._ping(socket, session))
                tasks.create_task(self._watch(session))
        finally:
            # A closing handshake with a dead peer would only delay the next connection.
            socket.transport.abort()
            for market in self.markets:
                market.leave()

    async def _read(self, socket: ClientConnection, session: StreamSession) -> None:
        while True:
            session.receive(await socket.recv(decode=False))

    async def _subscribe(self, socket: ClientConnection, session: StreamSession) -> None:
        """Ask for each market, in order, and ask again for any that stays unconfirmed."""
        ask_at = dict.fromkeys(self.markets, 0.0)
        while self.needed():
            for market in self.markets:
                channels = [each for each in market.channels if each not in market.subscribed]
                if channels and market.wanted() and time.monotonic() >= ask_at[market]:
                    await self._subscriptions.acquire()
                    await _send(socket, session.dialect.subscribe(market.symbol, channels))
                    ask_at[market] = time.monotonic() + self._tuning.silence
            await asyncio.sleep(self._tuning.beat)
        raise VenueError("none of this connection's markets is listed")

    async def _ping(self, socket: ClientConnection, session: StreamSession) -> None:
        while True:
            await asyncio.sleep(self._tuning.beat)
            if (message := session.ping()) is not None:
                await _send(socket, [message])

    async def _watch(self, session: StreamSession) -> None:
        """Counts beats and not seconds, so that a pause of this process is not the venue's."""
        patience = self._tuning.silence / self._tuning.beat
        beats = heard_at = frames = 0
        while beats - heard_at < patience:
            await asyncio.sleep(self._tuning.beat)
            beats += 1
            if session.frames > frames:
                frames, heard_at = session.frames, beats
                if beats > patience:
                    self._backoff.reset()
        raise VenueError(f"silent for {self._tuning.silence:g} s")

    def _fail(self, error: Exception) -> None:
        detail = str(error) or type(error).__name__
        if isinstance(error, InvalidStatus):
            headers = {name.title(): value for name, value in error.response.headers.raw_items()}
            self._attempts.hold(retry_after(headers, time.time()) or 0)
        elif _oversized(error):
            detail = f"a frame is over {MAX_FRAME_BYTES:,} bytes"
            self._sink.set_aside(Reason.OVERSIZED, f"{self._venue.name}: {detail}", b"")
        foreseen = isinstance(error, OSError | WebSocketException | VenueError)
        log.warning("%s: %s", self._venue.name, detail, exc_info=None if foreseen else error)
        self.health = Health("", SourceState.DOWN, detail)


def _oversized(error: Exception) -> bool:
    return (
        isinstance(error, ConnectionClosed)
        and error.sent is not None
        and error.sent.code == CloseCode.MESSAGE_TOO_BIG
        and not error.rcvd_then_sent
    )


async def _send(socket: ClientConnection, messages: Iterable[object]) -> None:
    # The reader reports a closed connection, once it has taken the frames that came before.
    with suppress(ConnectionClosed):
        for message in messages:
            await socket.send(msgspec.json.encode(message), text=True)
