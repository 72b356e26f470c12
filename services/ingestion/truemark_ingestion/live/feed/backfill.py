"""Reading over REST what a venue's stream may have missed, the most important market first."""

import asyncio
import logging
import time
from collections.abc import Sequence

from msgspec import DecodeError

from truemark.engine.instants import SECOND, floor_to
from truemark_ingestion.live.feed.adapter import (
    RestApi,
    ThrottledError,
    TimeRange,
    Venue,
    VenueError,
)
from truemark_ingestion.live.feed.market import LiveMarket
from truemark_ingestion.live.feed.options import Tuning
from truemark_ingestion.live.http import Http, HttpError, Params
from truemark_ingestion.live.source import Reason

MAX_PAGES = 500
_KEPT_REPLY_BYTES = 64 * 2**10

log = logging.getLogger(__name__)


class Backfill:
    """Fills the holes of a venue's markets and audits their streams, one request at a time."""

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
            if (pages := pages + 1) > MAX_PAGES:
                raise VenueError(f"the trades run to over {MAX_PAGES} pages")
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
