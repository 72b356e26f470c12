"""Bitfinex. Frames are numbered, name their channel by an id, and bring each trade twice."""

from collections.abc import AsyncIterator, Sequence
from decimal import Decimal

from msgspec import DecodeError, Raw, Struct, field

from truemark.engine.instants import MILLISECOND
from truemark_ingestion.live.feed.adapter import (
    Channel,
    Event,
    FrameNumber,
    GapDetection,
    NotListed,
    Pong,
    Quoted,
    RecentTrades,
    Reconnect,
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
from truemark_ingestion.live.source import decode_json

_PAGE = 10_000
_NUMBER_FRAMES = 65536
_NAMES = {Channel.TRADES: "trades", Channel.QUOTES: "ticker"}
_CHANNELS = {name: channel for channel, name in _NAMES.items()}
_UNKNOWN_PAIR = 10001
_INTERRUPTIONS = {
    20051: "the venue is restarting its server",
    20060: "the venue is entering maintenance",
    20061: "the venue's maintenance has ended",
}


class _Platform(Struct):
    status: int


class _Notice(Struct):
    event: str
    channel: str = ""
    channel_id: int = field(default=0, name="chanId")
    symbol: str = ""
    code: int = 0
    msg: str = ""
    platform: _Platform | None = None


class _Update(Struct, array_like=True):
    channel_id: int
    body: Raw
    third: Raw = Raw()
    fourth: Raw = Raw()


class _Trade(Struct, array_like=True):
    id: int
    milliseconds: int
    amount: Decimal
    price: Decimal


class _Ticker(Struct, array_like=True):
    bid: Decimal
    bid_size: Raw
    ask: Decimal


class BitfinexCodec:
    def __init__(self) -> None:
        self._channels: dict[int, tuple[str, Channel]] = {}

    def greeting(self) -> list[object]:
        return [{"event": "conf", "flags": _NUMBER_FRAMES}]

    def subscribe(self, symbol: str, channels: Sequence[Channel]) -> list[object]:
        return [
            {"event": "subscribe", "channel": _NAMES[channel], "symbol": symbol}
            for channel in channels
        ]

    def ping(self) -> object:
        return {"event": "ping", "cid": 1}

    def parse(self, frame: bytes) -> list[Event]:
        if frame.lstrip().startswith(b"{"):
            return self._notice(decode_json(frame, _Notice))
        update = decode_json(frame, _Update)
        tag = bytes(update.body)
        single = tag in (b'"te"', b'"tu"')
        number = update.fourth if single else update.third
        events: list[Event] = [FrameNumber(decode_json(number, int))] if number else []
        if update.channel_id not in self._channels or (tag.startswith(b'"') and not single):
            return events
        symbol, channel = self._channels[update.channel_id]
        if channel is Channel.QUOTES:
            return events + read_quote(update.body, lambda ticker: _quote(symbol, ticker))
        if single:
            rows = read_rows(symbol, [update.third], _trade)
            return [*events, Traded(symbol, rows.trades), *rows.malformed]
        rows = read_rows(symbol, decode_json(update.body, list[Raw]), _trade)
        return [*events, RecentTrades(symbol, rows.trades, not rows.malformed), *rows.malformed]

    def _notice(self, notice: _Notice) -> list[Event]:
        match notice.event:
            case "subscribed" if channel := _CHANNELS.get(notice.channel):
                self._channels[notice.channel_id] = notice.symbol, channel
                return [Subscribed(notice.symbol, channel)]
            case "pong":
                return [Pong()]
            case "info" if notice.code in _INTERRUPTIONS:
                return [Reconnect(_INTERRUPTIONS[notice.code])]
            case "info" if notice.platform and not notice.platform.status:
                return [Reconnect("the venue is in maintenance")]
            # Code 10300 is any failed subscription, so only the text tells an unknown symbol.
            case "error" if notice.code == _UNKNOWN_PAIR or notice.msg == "symbol: invalid":
                return [NotListed(notice.symbol, f"{notice.msg} ({notice.symbol})")]
            case "error":
                return [VenueWarning(f"{notice.code} {notice.msg} {notice.symbol}")]
        return []


def _symbol(base: str, quote: str) -> str:
    return f"t{base}{quote}" if len(base) == len(quote) == 3 else f"t{base}:{quote}"


def _trade(raw: Raw) -> Trade:
    row = decode_json(raw, _Trade)
    # The sign is the taker's side.
    return Trade(str(row.id), row.milliseconds * MILLISECOND, row.price, row.amount.copy_abs())


def _quote(symbol: str, raw: bytes | Raw) -> Quoted:
    ticker = decode_json(raw, _Ticker)
    return Quoted(symbol, None, ticker.bid, ticker.ask)


def _page(symbol: str, reply: bytes) -> TradePage:
    if b"ERR_RATE_LIMIT" in reply or b"ratelimit" in reply:
        raise ThrottledError("the rate limit was reached")
    rows = decode_json(reply, list[Raw])
    if rows and bytes(rows[0]) == b'"error"':
        raise DecodeError("expected trades, got an error")
    return read_rows(symbol, rows, _trade)


async def _history(rest: RestApi, symbol: str, span: TimeRange) -> AsyncIterator[TradePage]:
    start, end = span.since // MILLISECOND, span.until // MILLISECOND
    while True:
        params = {"start": start, "end": end + 1, "sort": 1, "limit": _PAGE}
        rows = _page(symbol, await rest.get(f"/v2/trades/{symbol}/hist", params))
        yield rows
        if len(rows) < _PAGE:
            return
        # A page may end within a millisecond, so the next one starts on it.
        last = max((trade.time // MILLISECOND for trade in rows.trades), default=start)
        if last <= start:
            raise VenueError("one millisecond has more trades than a page holds")
        start = last


VENUE = Venue(
    name="bitfinex",
    ws_url="wss://api-pub.bitfinex.com/ws/2",
    rest_url="https://api-pub.bitfinex.com",
    symbol=_symbol,
    codec=BitfinexCodec,
    history=_history,
    gaps=GapDetection.FRAME_NUMBERS,
    # 15 a minute, spread out: after a burst, an important market would wait the whole minute.
    requests=Rate(3, 13),
    throttled=60,
    # The venue has stated both 25 and 30.
    channels_per_connection=25,
)
