"""Any other venue, through the optional ccxt package. Its feed never claims to be complete."""

import asyncio
import importlib
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeVar

import msgspec

from truemark.engine.instants import MILLISECOND
from truemark.errors import InputError
from truemark_ingestion.live.feed.adapter import Channel, Quoted, Trade
from truemark_ingestion.live.feed.intake import MarketIntake
from truemark_ingestion.live.feed.options import FeedRequest, Tuning, venue_symbols
from truemark_ingestion.live.source import Health, Pair, Reason, Sink, SourceState

_MAX_PAGES = 100

_T = TypeVar("_T")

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
    """One market's trades and quotes, streamed where ccxt can do that, and otherwise polled."""

    def __init__(self, exchange: Any, symbol: str, intake: MarketIntake) -> None:
        self.intake = intake
        self._exchange = exchange
        self._symbol = symbol
        self._tuning = intake.tuning
        self._read_from = intake.since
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
                self._errors[channel] = _log_failure(self.intake.label, error)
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
                try:
                    await self._catch_up()
                except Exception as error:
                    _log_failure(f"{self.intake.label}: back-fill failed", error)
            caught_up = True
            self._record(trades)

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
            ticker = self._convert(row, _Ticker)
            if ticker and ticker.bid is not None and ticker.ask is not None:
                time = ticker.timestamp and ticker.timestamp * MILLISECOND
                quote = Quoted(self._symbol, time, ticker.bid, ticker.ask)
                self.intake.quote(quote, repr(row).encode())

    async def _paced(self, request: Awaitable[Any]) -> Any:
        reply = await request
        await asyncio.sleep(self._tuning.beat)
        return reply

    def _read_trades(self, rows: Sequence[object]) -> list[Trade]:
        return [
            Trade(trade.id or "", trade.timestamp * MILLISECOND, trade.price, trade.amount)
            for row in rows
            if (trade := self._convert(row, _Trade))
        ]

    def _convert(self, row: object, shape: type[_T]) -> _T | None:
        try:
            return msgspec.convert(row, shape)
        except msgspec.ValidationError as error:
            self.intake.set_aside(Reason.MALFORMED, str(error), repr(row).encode())
            return None

    def _record(self, trades: Sequence[Trade]) -> None:
        self.intake.past_trades(trades)
        now = self._tuning.clock()
        self._read_from = max([self._read_from, *(t.time for t in trades if t.time <= now)])
        self.intake.forget(self._read_from)


def _log_failure(label: str, error: Exception) -> str:
    """Log an error, and return its text."""
    detail = f"{type(error).__name__}: {error}"[:300]
    log.warning("%s: %s", label, detail)
    return detail


class CcxtFeed:
    """The live source for a venue that has no adapter here."""

    def __init__(
        self,
        venue: str,
        request: FeedRequest,
        tuning: Tuning,
        ws_url: str | None,
        rest_url: str | None,
    ) -> None:
        self._exchange_class = _exchange_class(venue)
        self.name = venue
        self._request = request
        self._tuning = tuning
        self._urls = ws_url, rest_url
        self._markets: dict[Pair, CcxtMarket] = {}
        self._unlisted: dict[Pair, str] = {}
        self._loading = Health("", SourceState.CONNECTING)

    async def run(self, sink: Sink) -> None:
        since = self._request.start(self._tuning)
        exchange = self._exchange_class({"enableRateLimit": True})
        # ccxt then hands on a venue's own digits, where the venue sent them as a string.
        exchange.number = str
        exchange.urls["api"] = _redirected(exchange.urls["api"], *self._urls)
        try:
            await self._load_markets(exchange)
            async with asyncio.TaskGroup() as tasks:
                for pair, channels in self._request.channels().items():
                    if symbol := self._symbol(exchange, pair):
                        intake = MarketIntake(self.name, pair, sink, self._tuning, since)
                        market = CcxtMarket(exchange, symbol, intake)
                        self._markets[pair] = market
                        for channel in channels:
                            tasks.create_task(market.follow(channel))
                await asyncio.Future()
        finally:
            await exchange.close()

    def health(self) -> Sequence[Health]:
        markets = [self._market_health(pair) for pair in self._request.channels()]
        listed = [market for market in markets if market.state is not SourceState.UNLISTED]
        if not listed:
            return [Health("", SourceState.UNLISTED, "none of the pairs is listed"), *markets]
        if any(market.state in (SourceState.HEALTHY, SourceState.STALE) for market in listed):
            last_event = max(market.last_event or 0 for market in listed) or None
            return [Health("", SourceState.HEALTHY, "through ccxt", last_event), *markets]
        return [Health("", listed[0].state, listed[0].detail), *markets]

    def _market_health(self, pair: Pair) -> Health:
        if pair in self._unlisted:
            return Health(str(pair), SourceState.UNLISTED, self._unlisted[pair])
        if market := self._markets.get(pair):
            return Health(str(pair), *market.state(), market.intake.last_event)
        return Health(str(pair), self._loading.state, self._loading.detail)

    async def _load_markets(self, exchange: Any) -> None:
        backoff = self._tuning.backoff()
        while True:
            try:
                await exchange.load_markets(reload=True)
                return
            except Exception as error:
                self._loading = Health("", SourceState.DOWN, _log_failure(self.name, error))
                await asyncio.sleep(backoff.next_delay())

    def _symbol(self, exchange: Any, pair: Pair) -> str | None:
        try:
            symbol = "/".join(venue_symbols(pair, self.name))
        except InputError as error:
            self._unlisted[pair] = str(error)
            return None
        market = exchange.markets.get(symbol, {})
        if market.get("spot") and market.get("active") is not False:
            return symbol
        self._unlisted[pair] = f"{self.name} has no spot market {symbol}"
        return None


def _exchange_class(venue: str) -> Any:
    try:
        packages = [importlib.import_module(name) for name in ("ccxt.pro", "ccxt.async_support")]
    except ImportError:
        raise InputError(
            f"TRUEMARK_CCXT_VENUES names {venue}, but ccxt is not installed; "
            "run `pip install 'truemark[ccxt]'`"
        ) from None
    for package in packages:
        if venue in package.exchanges:
            return getattr(package, venue)
    raise InputError(f"TRUEMARK_CCXT_VENUES names {venue}, which is not one of ccxt's exchange ids")


def _redirected(urls: Any, ws_url: str | None, rest_url: str | None) -> Any:
    """ccxt keeps a venue's URLs in a tree whose shape varies."""
    if isinstance(urls, Mapping):
        return {key: _redirected(url, ws_url, rest_url) for key, url in urls.items()}
    if isinstance(urls, str):
        return (ws_url if urls.startswith("ws") else rest_url) or urls
    return urls
