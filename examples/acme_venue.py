"""Acme, a made-up venue. Its trade ids rise by one in each market."""

from collections.abc import AsyncIterator, Sequence
from decimal import Decimal

from msgspec import Raw, Struct

from truemark_ingestion.live.feed.adapter import (
    Channel,
    Event,
    GapDetection,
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
    read_quote,
    read_rows,
)
from truemark_ingestion.live.http import Rate
from truemark_ingestion.live.source import decode_json


class _Frame(Struct):
    type: str
    symbol: str = ""
    channel: Channel = Channel.TRADES


class _Trade(Struct):
    id: int
    time_ns: int
    price: Decimal
    size: Decimal


class _Quote(Struct):
    symbol: str
    time_ns: int
    bid: Decimal
    ask: Decimal


class AcmeCodec:
    def greeting(self) -> list[object]:
        return []

    def subscribe(self, symbol: str, channels: Sequence[Channel]) -> list[object]:
        return [{"type": "subscribe", "symbol": symbol, "channel": each} for each in channels]

    def ping(self) -> object:
        return {"type": "ping"}

    def parse(self, frame: bytes) -> list[Event]:
        head = decode_json(frame, _Frame)
        match head.type:
            case "trade":
                return [Traded(head.symbol, [_trade(frame)])]
            case "quote":
                return read_quote(frame, _quote)
            case "subscribed":
                return [Subscribed(head.symbol, head.channel)]
            case "unknown_symbol":
                return [NotListed(head.symbol, f"acme does not list {head.symbol}")]
            case "pong":
                return [Pong()]
        return []


def _trade(raw: bytes | Raw) -> Trade:
    row = decode_json(raw, _Trade)
    return Trade(str(row.id), row.time_ns, row.price, row.size)


def _quote(raw: bytes | Raw) -> Quoted:
    row = decode_json(raw, _Quote)
    return Quoted(row.symbol, row.time_ns, row.bid, row.ask)


async def _history(rest: RestApi, symbol: str, span: TimeRange) -> AsyncIterator[TradePage]:
    """Acme gives a whole range in one reply. Most venues need a loop over pages."""
    reply = await rest.get(f"/trades/{symbol}", {"from": span.since, "to": span.until})
    yield read_rows(symbol, decode_json(reply, list[Raw]), _trade)


VENUE = Venue(
    name="acme",
    ws_url="wss://stream.acme.example",
    rest_url="https://api.acme.example",
    symbol=lambda base, quote: f"{base}-{quote}",
    codec=AcmeCodec,
    history=_history,
    gaps=GapDetection.TRADE_IDS,
    requests=Rate(5, 1),
)
