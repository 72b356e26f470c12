"""The WebSocket loop that all venues share: connect, subscribe, read, and reconnect."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress

import msgspec
from msgspec import DecodeError
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from truemark.errors import first_cause
from truemark_ingestion.live.feed.adapter import (
    Channel,
    Event,
    FrameNumber,
    GapDetection,
    Heartbeat,
    Malformed,
    NotListed,
    Pong,
    Quoted,
    RecentTrades,
    Reconnect,
    Subscribed,
    Traded,
    Venue,
    VenueError,
    VenueWarning,
)
from truemark_ingestion.live.feed.market import LiveMarket
from truemark_ingestion.live.feed.options import MAX_FRAME_BYTES, Tuning
from truemark_ingestion.live.http import RateLimiter, retry_after
from truemark_ingestion.live.source import Health, Reason, Sink, SourceState

_MAX_UNANSWERED_PINGS = 30

log = logging.getLogger(__name__)


class StreamSession:
    """Hands the frames of one open connection to their markets, and confirms coverage.

    Its methods raise VenueError when the connection should be replaced.
    """

    def __init__(
        self, venue: Venue, markets: Sequence[LiveMarket], sink: Sink, tuning: Tuning
    ) -> None:
        self.codec = venue.codec()
        self.frames = 0
        self._venue = venue
        self._markets = {market.symbol: market for market in markets}
        self._sink = sink
        self._tuning = tuning
        self._pings: deque[int] = deque()
        # The longest that a trade took to arrive, since the last pong.
        self._lag = 0
        self._number = 0
        self._confirmed_until: int | None = None

    def ping(self) -> object | None:
        if len(self._pings) >= _MAX_UNANSWERED_PINGS:
            raise VenueError("pings go unanswered")
        message = self.codec.ping()
        if message is not None:
            self._pings.append(self._tuning.clock())
        return message

    def receive(self, frame: bytes) -> None:
        self.frames += 1
        try:
            events = self.codec.parse(frame)
        except DecodeError as error:
            events = [Malformed(str(error), frame)]
        for event in events:
            self._handle(event, frame)

    def _handle(self, event: Event, frame: bytes) -> None:
        match event:
            case FrameNumber(number):
                self._count(number)
            case Pong():
                self._answered()
            case Malformed():
                self._malformed(event)
            case VenueWarning(text):
                log.warning("%s says: %.300s", self._venue.name, text)
            case Reconnect(reason):
                raise VenueError(reason)
            case _:
                if market := self._markets.get(event.symbol):
                    self._deliver(market, event, frame)

    def _deliver(self, market: LiveMarket, event: Event, frame: bytes) -> None:
        trading = Channel.TRADES in market.channels
        match event:
            case Traded(trades=trades) if trading:
                now = self._tuning.clock()
                lags = [now - trade.time for trade in trades if not market.intake.has(trade)]
                self._lag = max([self._lag, *lags])
                market.take_trades(trades, frame)
            case RecentTrades() if trading:
                market.take_recent_trades(event, frame)
            case Heartbeat():
                market.take_heartbeat(event)
            case Quoted() if Channel.QUOTES in market.channels:
                market.intake.quote(event, frame)
            case Subscribed(channel=channel):
                market.join(channel)
            case NotListed(reason=reason):
                market.take_not_listed(reason[:300])

    def _answered(self) -> None:
        """A pong comes after all that the venue had sent when the ping reached it."""
        if not self._pings:
            return
        self._confirmed_until = self._pings.popleft() - self._lag - self._tuning.skew
        self._lag = 0
        # Where frames are numbered, only the next one shows that none was skipped.
        if self._venue.gaps is not GapDetection.FRAME_NUMBERS:
            self._confirm()

    def _count(self, number: int) -> None:
        if number != self._number + 1:
            log.warning("%s: frame %d came after %d", self._venue.name, number, self._number)
            for market in self._markets.values():
                market.suspect_gap()
        self._number = number
        self._confirm()

    def _confirm(self) -> None:
        if self._confirmed_until is not None:
            for market in self._markets.values():
                market.confirm(self._confirmed_until)
            self._confirmed_until = None

    def _malformed(self, event: Malformed) -> None:
        self._sink.set_aside(Reason.MALFORMED, f"{self._venue.name}: {event.detail}", event.raw)
        if event.channel is Channel.TRADES:
            for market in self._markets.values():
                if event.symbol in (None, market.symbol):
                    market.suspect_gap()


class Connection:
    """Keeps one WebSocket open for a group of markets, and replaces it after any failure."""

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
                await self._run_session()
            except* Exception as failures:
                self._fail(first_cause(failures))
            await asyncio.sleep(self._backoff.next_delay())

    async def _run_session(self) -> None:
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
            await _send(socket, session.codec.greeting())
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
                    await _send(socket, session.codec.subscribe(market.symbol, channels))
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
