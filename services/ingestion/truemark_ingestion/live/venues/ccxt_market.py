"""One market's trades and quotes through ccxt: streamed where it can, and otherwise polled."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from decimal import Decimal
from typing import Any

import msgspec

from truemark.engine.instants import MILLISECOND
from truemark.errors import InputError
from truemark_ingestion.live.source import Reason, SourceState
from truemark_ingestion.live.venues.events import Channel, Quoted, Trade
from truemark_ingestion.live.venues.intake import MarketIntake
from truemark_ingestion.live.venues.tuning import Tuning

_MAX_PAGES = 100

log = logging.getLogger(__name__)


class _Trade(msgspec.Struct):
    timestamp: int
    price: Decimal
    amount: Decimal
    id: str | None = None


class _Ticker(msgspec.Struct):
    timestamp: int | None = None
    bid: Decimal | None = None
    ask: Decimal | None = None


class CcxtMarket:
    def __init__(
        self, exchange: Any, symbol: str, intake: MarketIntake, tuning: Tuning, since: int
    ) -> None:
        self.intake = intake
        self._exchange = exchange
        self._symbol = symbol
        self._tuning = tuning
        self._read_from = since
        self._errors: dict[Channel, str] = {}

    def state(self) -> tuple[SourceState, str]:
        if self._errors:
            return SourceState.DOWN, next(iter(self._errors.values()))
        if staleness := self.intake.staleness():
            return SourceState.STALE, staleness
        return SourceState.HEALTHY if self.intake.last_event else SourceState.CONNECTING, ""

    async def follow(self, channel: Channel) -> None:
        backoff = self._tuning.backoff()

        def recovered() -> None:
            self._errors.pop(channel, None)
            backoff.reset()

        read = self._trades if channel is Channel.TRADES else self._quotes
        while True:
            try:
                await read(recovered)
            except Exception as error:
                self._errors[channel] = reported(self.intake.label, error)
                await asyncio.sleep(backoff.next_delay())

    async def _trades(self, recovered: Callable[[], None]) -> None:
        if not self._exchange.has.get("watchTrades"):
            while True:
                await self._paced(self._catch_up())
                recovered()
        caught_up = False
        while True:
            trades = self._read_trades(await self._exchange.watch_trades(self._symbol))
            recovered()
            # Only once the stream flows is the gap's end known.
            if not caught_up and self._exchange.has.get("fetchTrades"):
                await self._try_to_catch_up()
            caught_up = True
            self._record(trades)

    async def _try_to_catch_up(self) -> None:
        try:
            await self._catch_up()
        except Exception as error:
            reported(f"{self.intake.label}: back-fill failed", error)

    async def _catch_up(self) -> None:
        for _ in range(_MAX_PAGES):
            since = max(self._read_from, self._tuning.clock() - self._tuning.backfill_limit)
            rows = await self._exchange.fetch_trades(self._symbol, since // MILLISECOND)
            trades = self._read_trades(rows)
            if not all(trade.id for trade in trades):
                raise InputError("the venue's past trades have no ids, so repeats cannot be told")
            self._record(trades)
            if self._read_from <= since:
                return

    async def _quotes(self, recovered: Callable[[], None]) -> None:
        while True:
            if self._exchange.has.get("watchTicker"):
                row = await self._exchange.watch_ticker(self._symbol)
            else:
                row = await self._paced(self._exchange.fetch_ticker(self._symbol))
            recovered()
            try:
                ticker = msgspec.convert(row, _Ticker)
            except msgspec.ValidationError as error:
                self.intake.set_aside(Reason.MALFORMED, str(error), repr(row).encode())
                continue
            if ticker.bid is not None and ticker.ask is not None:
                time = ticker.timestamp and ticker.timestamp * MILLISECOND
                quote = Quoted(self._symbol, time, ticker.bid, ticker.ask)
                self.intake.quote(quote, repr(row).encode())

    async def _paced(self, request: Awaitable[Any]) -> Any:
        reply = await request
        await asyncio.sleep(self._tuning.beat)
        return reply

    def _read_trades(self, rows: Sequence[object]) -> list[Trade]:
        trades = []
        for row in rows:
            try:
                read = msgspec.convert(row, _Trade)
            except msgspec.ValidationError as error:
                self.intake.set_aside(Reason.MALFORMED, str(error), repr(row).encode())
            else:
                time = read.timestamp * MILLISECOND
                trades.append(Trade(read.id or "", time, read.price, read.amount))
        return trades

    def _record(self, trades: Sequence[Trade]) -> None:
        self.intake.past_trades(trades)
        now = self._tuning.clock()
        self._read_from = max([self._read_from, *(t.time for t in trades if t.time <= now)])
        self.intake.forget(self._read_from)


def reported(label: str, error: Exception) -> str:
    detail = f"{type(error).__name__}: {error}"[:300]
    log.warning("%s: %s", label, detail)
    return detail
