"""Gemini's stream at ws.gemini.com. It numbers nothing, and most frames do not name their kind."""

from collections.abc import AsyncIterator, Sequence
from decimal import Decimal
from http import HTTPStatus

from msgspec import DecodeError, Raw, Struct, field

from truemark.engine.instants import MILLISECOND
from truemark_ingestion.live.feed.adapter import (
    Channel,
    Event,
    GapDetection,
    MarketList,
    NotListed,
    Pong,
    Quoted,
    RestApi,
    Subscribed,
    TimeRange,
    Trade,
    Traded,
    TradePage,
    Venue,
    VenueError,
    VenueWarning,
    read_quote,
    read_rows,
)
from truemark_ingestion.live.http import Rate
from truemark_ingestion.live.source import decode_json

_PAGE = 500
_STREAMS = {Channel.TRADES: "trade", Channel.QUOTES: "bookTicker"}


class _Frame(Struct):
    id: int | str | None = None
    status: int | None = None
    error: Raw = Raw()
    price: Raw = field(default=Raw(), name="p")
    trade_id: Raw = field(default=Raw(), name="t")
    bid: Raw = field(default=Raw(), name="b")


class _Trade(Struct, rename={"symbol": "s", "id": "t", "time": "E", "price": "p", "size": "q"}):
    symbol: str
    id: int
    time: int
    price: Decimal
    size: Decimal


class _Ticker(Struct, rename={"symbol": "s", "time": "E", "bid": "b", "ask": "a"}):
    symbol: str
    time: int
    bid: Raw
    ask: Raw


class _Row(Struct):
    tid: int
    timestampms: int
    price: Decimal
    amount: Decimal


class GeminiCodec:
    def __init__(self) -> None:
        self._last_id = 0
        # A reply carries only the request's id. None stands for a ping.
        self._asked: dict[str, Subscribed | None] = {}

    def greeting(self) -> list[object]:
        return []

    def subscribe(self, symbol: str, channels: Sequence[Channel]) -> list[object]:
        return [
            {
                "id": self._ask(Subscribed(symbol, channel)),
                "method": "SUBSCRIBE",
                "params": [f"{symbol}@{_STREAMS[channel]}"],
            }
            for channel in channels
        ]

    def ping(self) -> object:
        return {"id": self._ask(None), "method": "ping"}

    def parse(self, frame: bytes) -> list[Event]:
        head = decode_json(frame, _Frame)
        if head.status is not None:
            return self._reply(head)
        if head.price or head.trade_id:
            row = decode_json(frame, _Trade)
            return [Traded(row.symbol.lower(), [Trade(str(row.id), row.time, row.price, row.size)])]
        return read_quote(frame, _quote) if head.bid else []

    def _ask(self, subscription: Subscribed | None) -> str:
        self._last_id += 1
        self._asked[str(self._last_id)] = subscription
        return str(self._last_id)

    def _reply(self, head: _Frame) -> list[Event]:
        known = str(head.id) in self._asked
        subscription = self._asked.pop(str(head.id), None)
        if head.status == HTTPStatus.OK:
            return [subscription or Pong()] if known else []
        reason = f"{head.status} {bytes(head.error).decode(errors='replace')}"
        if subscription and head.status in (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND):
            return [NotListed(subscription.symbol, reason)]
        return [VenueWarning(reason)]


def _quote(raw: bytes | Raw) -> Quoted | None:
    ticker = decode_json(raw, _Ticker)
    # An empty side of the book comes as an empty string.
    if b'""' in (bytes(ticker.bid), bytes(ticker.ask)):
        return None
    bid, ask = decode_json(ticker.bid, Decimal), decode_json(ticker.ask, Decimal)
    return Quoted(ticker.symbol.lower(), ticker.time, bid, ask)


def _past_trade(raw: Raw) -> Trade:
    row = decode_json(raw, _Row)
    # Taken to be the stream's `t`: see docs/administrators/venues.md.
    # Nothing else tells a copy from a new trade.
    return Trade(str(row.tid), row.timestampms * MILLISECOND, row.price, row.amount)


def _symbols(reply: bytes) -> set[str]:
    return {symbol.lower() for symbol in decode_json(reply, list[str])}


async def _history(rest: RestApi, symbol: str, span: TimeRange) -> AsyncIterator[TradePage]:
    async def page(limit: int, after: dict[str, int]) -> TradePage:
        reply = await rest.get(f"/v1/trades/{symbol}", {**after, "limit_trades": limit})
        return read_rows(symbol, decode_json(reply, list[Raw]), _past_trade)

    after = {"timestamp": span.since // MILLISECOND - 1}
    while True:
        rows = await page(_PAGE, after)
        yield rows
        if len(rows) < _PAGE:
            return
        if not rows.trades:
            raise DecodeError("no trade on a page is readable")
        # The documents leave open whether a full page has the first trades or the latest.
        if "timestamp" in after:
            first = await page(1, after)
            if not first.trades or first.trades[0].time > rows.trades[0].time:
                raise VenueError(f"the venue gives only the latest {_PAGE} trades")
        if rows.trades[-1].time >= span.until:
            return
        after = {"since_tid": int(rows.trades[-1].id)}


VENUE = Venue(
    name="gemini",
    ws_url="wss://ws.gemini.com",
    rest_url="https://api.gemini.com",
    symbol=lambda base, quote: f"{base}{quote}".lower(),
    codec=GeminiCodec,
    history=_history,
    gaps=GapDetection.AUDIT,
    requests=Rate(3, 2),
    listing=MarketList("/v1/symbols", _symbols),
)
