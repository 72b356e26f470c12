"""Kraken's v2 stream. Trade ids rise by one in each pair."""

from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from decimal import Decimal
from fractions import Fraction

from msgspec import DecodeError, Raw, Struct

from truemark.engine.decimals import is_input_number
from truemark.engine.instants import SECOND, from_datetime
from truemark_ingestion.live.feed.adapter import (
    MICROSECOND,
    Channel,
    Event,
    GapDetection,
    Malformed,
    NotListed,
    Pong,
    Quoted,
    RecentTrades,
    RestApi,
    Subscribed,
    ThrottledError,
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
_PARAMS: dict[Channel, dict[str, object]] = {
    Channel.TRADES: {"channel": "trade", "snapshot": True},
    Channel.QUOTES: {"channel": "ticker", "event_trigger": "bbo"},
}
_CONFIRMS = {"trade": Channel.TRADES, "ticker": Channel.QUOTES}
_REST_NAMES = {"BTC": "XBT", "DOGE": "XDG"}
_THROTTLED = ("EGeneral:Too many requests", "EAPI:Rate limit", "EService:Throttled")


class _Result(Struct):
    channel: str = ""
    symbol: str = ""


class _Frame(Struct):
    channel: str = ""
    type: str = ""
    data: list[Raw] = []
    method: str = ""
    result: _Result | None = None
    error: str = ""
    symbol: str = ""


class _Trade(Struct):
    symbol: str
    trade_id: int
    timestamp: Moment
    price: Decimal
    qty: Decimal


class _Ticker(Struct):
    symbol: str
    bid: Decimal
    ask: Decimal
    timestamp: Moment | None = None


class _Reply(Struct):
    error: list[str]
    result: dict[str, Raw] = {}


class _Row(Struct, array_like=True):
    price: Decimal
    volume: Decimal
    seconds: Decimal
    side: str
    order_type: str
    other: str
    trade_id: int


class KrakenCodec:
    def greeting(self) -> list[object]:
        return []

    def subscribe(self, symbol: str, channels: Sequence[Channel]) -> list[object]:
        return [
            {"method": "subscribe", "params": {**_PARAMS[channel], "symbol": [symbol]}}
            for channel in channels
        ]

    def ping(self) -> object:
        return {"method": "ping"}

    def parse(self, frame: bytes) -> list[Event]:
        head = decode_json(frame, _Frame)
        if head.channel == "trade":
            return _trades(head.data, snapshot=head.type == "snapshot")
        if head.channel == "ticker":
            return [event for row in head.data for event in read_quote(row, _quote)]
        if head.error.startswith("Currency pair not supported"):
            return [NotListed(head.symbol or head.error.split()[-1], head.error)]
        if head.error:
            return [VenueWarning(f"{head.error} {head.symbol}")]
        if head.method == "pong":
            return [Pong()]
        if head.method == "subscribe" and head.result and head.result.channel in _CONFIRMS:
            return [Subscribed(head.result.symbol, _CONFIRMS[head.result.channel])]
        return []


def _trades(rows: list[Raw], *, snapshot: bool) -> list[Event]:
    markets: dict[str, list[Trade]] = defaultdict(list)
    malformed: list[Event] = []
    for raw in rows:
        try:
            row = decode_json(raw, _Trade)
        except DecodeError as error:
            malformed.append(Malformed(str(error), bytes(raw)))
        else:
            time = from_datetime(row.timestamp)
            markets[row.symbol].append(Trade(str(row.trade_id), time, row.price, row.qty))
    events: list[Event] = []
    for symbol, trades in markets.items():
        trades.sort(key=lambda trade: int(trade.id))
        events.append(
            RecentTrades(symbol, trades, not malformed) if snapshot else Traded(symbol, trades)
        )
    return events + malformed


def _quote(raw: bytes | Raw) -> Quoted:
    ticker = decode_json(raw, _Ticker)
    time = from_datetime(ticker.timestamp) if ticker.timestamp else None
    return Quoted(ticker.symbol, time, ticker.bid, ticker.ask)


def _past_trade(raw: Raw) -> Trade:
    row = decode_json(raw, _Row)
    if not is_input_number(row.seconds):
        raise DecodeError("a time is not finite, or is too long")
    # REST prints a float, whose digits past the microsecond are noise.
    time = round(Fraction(row.seconds) * SECOND / MICROSECOND) * MICROSECOND
    return Trade(str(row.trade_id), time, row.price, row.volume)


def _page(symbol: str, reply: bytes) -> tuple[TradePage, str]:
    body = decode_json(reply, _Reply)
    # Entries that start with W are warnings.
    if errors := "; ".join(error for error in body.error if not error.startswith("W")):
        raise (ThrottledError if errors.startswith(_THROTTLED) else VenueError)(errors[:300])
    last = body.result.pop("last", None)
    if last is None or len(body.result) != 1:
        raise DecodeError("expected one pair's trades and `last`")
    (rows,) = body.result.values()
    return read_rows(symbol, decode_json(rows, list[Raw]), _past_trade), decode_json(last, str)


async def _history(rest: RestApi, symbol: str, span: TimeRange) -> AsyncIterator[TradePage]:
    pair = "".join(_REST_NAMES.get(side, side) for side in symbol.split("/"))
    cursor = str(span.since - 1)
    while True:
        reply = await rest.get("/0/public/Trades", {"pair": pair, "since": cursor, "count": _PAGE})
        rows, last = _page(symbol, reply)
        yield rows
        if len(rows) < _PAGE or (rows.trades and rows.trades[-1].time >= span.until):
            return
        if last == cursor:
            raise VenueError("the next page is the same as the last")
        cursor = last


VENUE = Venue(
    name="kraken",
    ws_url="wss://ws.kraken.com/v2",
    rest_url="https://api.kraken.com",
    symbol=lambda base, quote: f"{base}/{quote}",
    codec=KrakenCodec,
    history=_history,
    gaps=GapDetection.TRADE_IDS,
    requests=Rate(1, 1),
)
