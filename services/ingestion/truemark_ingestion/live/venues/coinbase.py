"""Coinbase Exchange. Trade ids rise by one, and each market's heartbeat names the last."""

from collections.abc import AsyncIterator, Sequence
from decimal import Decimal

from msgspec import Raw, Struct

from truemark.engine.instants import from_datetime
from truemark_ingestion.live.feed.adapter import (
    Channel,
    Event,
    GapDetection,
    Heartbeat,
    MarketList,
    NotListed,
    Quoted,
    RecentTrades,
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
from truemark_ingestion.live.source import Moment, decode_json

_PAGE = 1000
_NAMES = {Channel.TRADES: "matches", Channel.QUOTES: "ticker"}
_CONFIRMS = {name: channel for channel, name in _NAMES.items()}


class _Subscription(Struct):
    name: str
    product_ids: list[str]


class _Frame(Struct):
    type: str
    product_id: str = ""
    channels: list[_Subscription] = []
    message: str = ""
    reason: str = ""


class _Match(Struct):
    trade_id: int
    time: Moment
    price: Decimal
    size: Decimal


class _Ticker(Struct):
    product_id: str
    best_bid: Decimal
    best_ask: Decimal
    time: Moment | None = None


class _Heartbeat(Struct):
    last_trade_id: int
    time: Moment


class _Product(Struct):
    id: str
    status: str = ""


class CoinbaseCodec:
    def greeting(self) -> list[object]:
        return []

    def subscribe(self, symbol: str, channels: Sequence[Channel]) -> list[object]:
        # There is no ping, so without heartbeats a quiet market looks like a dead connection.
        names = [*(_NAMES[channel] for channel in channels), "heartbeat"]
        # One product a message, since an unknown one fails all that are named with it.
        return [{"type": "subscribe", "product_ids": [symbol], "channels": names}]

    def ping(self) -> None:
        return None

    def parse(self, frame: bytes) -> list[Event]:
        head = decode_json(frame, _Frame)
        match head.type:
            case "match":
                return [Traded(head.product_id, [_trade(frame)])]
            case "last_match":
                return [RecentTrades(head.product_id, [_trade(frame)])]
            case "ticker":
                return read_quote(frame, _quote)
            case "heartbeat":
                beat = decode_json(frame, _Heartbeat)
                return [Heartbeat(head.product_id, from_datetime(beat.time), beat.last_trade_id)]
            case "subscriptions":
                return [
                    Subscribed(symbol, _CONFIRMS[channel.name])
                    for channel in head.channels
                    if channel.name in _CONFIRMS
                    for symbol in channel.product_ids
                ]
            case "error" if head.reason.endswith(("is not a valid product", "is delisted")):
                return [NotListed(head.reason.split()[0], head.reason)]
            case "error":
                return [VenueWarning(f"{head.message}: {head.reason}")]
        return []


def _trade(raw: bytes | Raw) -> Trade:
    row = decode_json(raw, _Match)
    return Trade(str(row.trade_id), from_datetime(row.time), row.price, row.size)


def _quote(raw: bytes | Raw) -> Quoted:
    ticker = decode_json(raw, _Ticker)
    time = from_datetime(ticker.time) if ticker.time else None
    return Quoted(ticker.product_id, time, ticker.best_bid, ticker.best_ask)


def _products(reply: bytes) -> set[str]:
    return {each.id for each in decode_json(reply, list[_Product]) if each.status != "delisted"}


async def _history(rest: RestApi, symbol: str, span: TimeRange) -> AsyncIterator[TradePage]:
    """Backwards from the newest trade: `after` means older."""
    params = {"limit": _PAGE}
    while True:
        reply = await rest.get(f"/products/{symbol}/trades", params)
        rows = read_rows(symbol, decode_json(reply, list[Raw]), _trade)
        yield rows
        if not rows.trades or rows.trades[0].time < span.since:
            return
        oldest = int(rows.trades[0].id)
        if oldest == params.get("after"):
            raise VenueError("the next page is the same as the last")
        params["after"] = oldest


VENUE = Venue(
    name="coinbase",
    ws_url="wss://ws-feed.exchange.coinbase.com",
    rest_url="https://api.exchange.coinbase.com",
    symbol=lambda base, quote: f"{base}-{quote}",
    codec=CoinbaseCodec,
    history=_history,
    gaps=GapDetection.TRADE_IDS,
    requests=Rate(8, 1),
    throttled=1,
    listing=MarketList("/products", _products),
    subscriptions=Rate(8, 1),
)
