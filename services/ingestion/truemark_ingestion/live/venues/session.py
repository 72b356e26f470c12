"""One connection's frames, from the first to the last: where each goes, and what it proves."""

import logging
from collections import deque
from collections.abc import Sequence

from msgspec import DecodeError

from truemark_ingestion.live.source import Reason, Sink
from truemark_ingestion.live.venues.events import (
    Channel,
    Complaint,
    Event,
    Heartbeat,
    Malformed,
    Numbered,
    Pong,
    Quoted,
    Reconnect,
    Refused,
    Snapshot,
    Subscribed,
    Traded,
)
from truemark_ingestion.live.venues.market import LiveMarket
from truemark_ingestion.live.venues.tuning import Tuning
from truemark_ingestion.live.venues.venue import Gaps, Venue, VenueError

_MAX_UNANSWERED_PINGS = 30

log = logging.getLogger(__name__)


class StreamSession:
    """Its methods raise VenueError when the connection should be replaced."""

    def __init__(
        self, venue: Venue, markets: Sequence[LiveMarket], sink: Sink, tuning: Tuning
    ) -> None:
        self.dialect = venue.dialect()
        self.frames = 0
        self._venue = venue
        self._markets = {market.symbol: market for market in markets}
        self._sink = sink
        self._tuning = tuning
        self._pings: deque[int] = deque()
        # The longest that a trade took to arrive, since the last pong.
        self._lag = 0
        self._number = 0
        self._proof: int | None = None

    def ping(self) -> object | None:
        if len(self._pings) >= _MAX_UNANSWERED_PINGS:
            raise VenueError("pings go unanswered")
        message = self.dialect.ping()
        if message is not None:
            self._pings.append(self._tuning.clock())
        return message

    def receive(self, frame: bytes) -> None:
        self.frames += 1
        try:
            events = self.dialect.parse(frame)
        except DecodeError as error:
            events = [Malformed(str(error), frame)]
        for event in events:
            self._handle(event, frame)

    def _handle(self, event: Event, frame: bytes) -> None:
        match event:
            case Numbered(number):
                self._count(number)
            case Pong():
                self._answered()
            case Malformed():
                self._malformed(event)
            case Complaint(text):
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
            case Snapshot() if trading:
                market.take_snapshot(event, frame)
            case Heartbeat():
                market.take_heartbeat(event)
            case Quoted() if Channel.QUOTES in market.channels:
                market.intake.quote(event, frame)
            case Subscribed(channel=channel):
                market.join(channel)
            case Refused(reason=reason):
                market.take_refusal(reason[:300])

    def _answered(self) -> None:
        """A pong queues behind all that the venue had sent when the ping reached it."""
        if not self._pings:
            return
        self._proof = self._pings.popleft() - self._lag - self._tuning.allowance
        self._lag = 0
        # Where frames are numbered, only the next one shows that none was skipped.
        if self._venue.gaps is not Gaps.FRAME_NUMBERS:
            self._vouch()

    def _count(self, number: int) -> None:
        if number != self._number + 1:
            log.warning("%s: frame %d came after %d", self._venue.name, number, self._number)
            for market in self._markets.values():
                market.doubt()
        self._number = number
        self._vouch()

    def _vouch(self) -> None:
        if self._proof is not None:
            for market in self._markets.values():
                market.vouch(self._proof)
            self._proof = None

    def _malformed(self, event: Malformed) -> None:
        self._sink.set_aside(Reason.MALFORMED, f"{self._venue.name}: {event.detail}", event.raw)
        if event.channel is Channel.TRADES:
            for market in self._markets.values():
                if event.symbol in (None, market.symbol):
                    market.doubt()
