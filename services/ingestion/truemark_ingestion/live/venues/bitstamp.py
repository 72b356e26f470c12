"""Bitstamp. Its stream numbers nothing, and confirms a subscription to any name at all."""

from collections.abc import AsyncIterator, Sequence
from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Raw, Struct

from truemark.engine.instants import DAY, HOUR, MINUTE, SECOND
from truemark_ingestion.live.feed.adapter import (
    MICROSECOND,
    Channel,
    Event,
    GapDetection,
    MarketList,
    Pong,
    Quoted,
    Reconnect,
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

_PREFIXES = {Channel.TRADES: "live_trades", Channel.QUOTES: "order_book"}
_CHANNELS = {prefix: channel for channel, prefix in _PREFIXES.items()}
_WINDOWS = {"minute": MINUTE, "hour": HOUR, "day": DAY}

_Digits = Annotated[str, Meta(pattern=r"^[0-9]{1,20}$")]


class _Frame(Struct):
    event: str
    channel: str = ""
    data: Raw = Raw(b"null")


class _Trade(Struct):
    id: int
    microtimestamp: _Digits
    price_str: Decimal
    amount_str: Decimal


class _Level(Struct, array_like=True):
    price: Decimal


class _Book(Struct):
    microtimestamp: _Digits
    bids: list[Raw]
    asks: list[Raw]


class _Row(Struct):
    tid: _Digits | int
    date: _Digits | int
    price: Decimal
    amount: Decimal


class _Market(Struct):
    market_symbol: str


class BitstampCodec:
    def greeting(self) -> list[object]:
        return []

    def subscribe(self, symbol: str, channels: Sequence[Channel]) -> list[object]:
        return [
            {"event": "bts:subscribe", "data": {"channel": f"{_PREFIXES[channel]}_{symbol}"}}
            for channel in channels
        ]

    def ping(self) -> object:
        return {"event": "bts:heartbeat"}

    def parse(self, frame: bytes) -> list[Event]:
        head = decode_json(frame, _Frame)
        prefix, _, symbol = head.channel.rpartition("_")
        channel = _CHANNELS.get(prefix)
        match head.event:
            case "trade" if channel is Channel.TRADES:
                return [Traded(symbol, [_trade(head.data)])]
            case "data" if channel is Channel.QUOTES:
                return read_quote(head.data, lambda book: _quote(symbol, book))
            case "bts:subscription_succeeded" if channel:
                return [Subscribed(symbol, channel)]
            case "bts:heartbeat":
                return [Pong()]
            case "bts:request_reconnect":
                return [Reconnect("the venue asked for a new connection")]
            case "bts:error":
                return [VenueWarning(bytes(head.data).decode(errors="replace"))]
        return []


def _trade(raw: Raw) -> Trade:
    row = decode_json(raw, _Trade)
    return Trade(str(row.id), int(row.microtimestamp) * MICROSECOND, row.price_str, row.amount_str)


def _quote(symbol: str, raw: bytes | Raw) -> Quoted | None:
    book = decode_json(raw, _Book)
    if not (book.bids and book.asks):
        return None
    bid, ask = decode_json(book.bids[0], _Level), decode_json(book.asks[0], _Level)
    return Quoted(symbol, int(book.microtimestamp) * MICROSECOND, bid.price, ask.price)


def _past_trade(raw: Raw) -> Trade:
    row = decode_json(raw, _Row)
    return Trade(str(int(row.tid)), int(row.date) * SECOND, row.price, row.amount)


def _markets(reply: bytes) -> set[str]:
    return {market.market_symbol for market in decode_json(reply, list[_Market])}


async def _history(rest: RestApi, symbol: str, span: TimeRange) -> AsyncIterator[TradePage]:
    """There is no paging: take the shortest window that still reaches back once it has come."""
    for name, length in _WINDOWS.items():
        if rest.clock() - length < span.since:
            reply = await rest.get(f"/api/v2/transactions/{symbol}/", {"time": name})
            reached = rest.clock() - length < span.since
            yield read_rows(symbol, decode_json(reply, list[Raw]), _past_trade)
            if reached:
                return
    raise VenueError("the venue keeps only a day of trades")


VENUE = Venue(
    name="bitstamp",
    ws_url="wss://ws.bitstamp.net",
    rest_url="https://www.bitstamp.net",
    symbol=lambda base, quote: f"{base}{quote}".lower(),
    codec=BitstampCodec,
    history=_history,
    gaps=GapDetection.AUDIT,
    requests=Rate(8, 1),
    listing=MarketList("/api/v2/markets/", _markets),
)
