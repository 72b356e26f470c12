"""Frames that the stand-in servers do not send."""

from decimal import Decimal

import pytest

from tests.support.venues.scene import START
from tests.support.venues.web import encode
from truemark_ingestion.live.feed.adapter import (
    FrameNumber,
    Malformed,
    NotListed,
    Quoted,
    Reconnect,
    Trade,
    Traded,
    VenueWarning,
)
from truemark_ingestion.live.venues import bitfinex, bitstamp, coinbase, gemini, kraken

TRADES_ON_0 = {"event": "subscribed", "channel": "trades", "chanId": 0, "symbol": "tBTCUSD"}


def parse(module, *frames):
    codec = module.VENUE.codec()
    return [codec.parse(encode(frame)) for frame in frames][-1]


@pytest.mark.parametrize(
    ("module", "frame"),
    [
        (coinbase, {"type": "auction", "product_id": "BTC-USD"}),
        (kraken, {"channel": "instrument", "data": []}),
        (gemini, {"u": 1, "E": START, "s": "btcusd", "b": "", "B": "", "a": "5", "A": "1"}),
        (
            bitstamp,
            {
                "event": "data",
                "channel": "order_book_btcusd",
                "data": {"microtimestamp": "1", "bids": [], "asks": [["5", "1"]]},
            },
        ),
    ],
)
def test_new_kinds_of_frame_and_one_sided_books_say_nothing(module, frame):
    assert parse(module, frame) == []


@pytest.mark.parametrize(
    ("module", "frame", "kind"),
    [
        (
            coinbase,
            {"type": "error", "message": "Failed", "reason": "X-USD is delisted"},
            NotListed,
        ),
        (coinbase, {"type": "error", "message": "ErrSlowConsume"}, VenueWarning),
        (kraken, {"method": "subscribe", "error": "Already subscribed"}, VenueWarning),
        (bitfinex, {"event": "error", "code": 10305, "msg": "subscribe: limit"}, VenueWarning),
        (bitfinex, {"event": "info", "platform": {"status": 0}}, Reconnect),
        (bitstamp, {"event": "bts:error", "data": {"code": 4009, "message": "no"}}, VenueWarning),
        (gemini, {"id": "1", "status": 429, "error": {"code": -1003}}, VenueWarning),
    ],
)
def test_only_an_unknown_market_is_a_refusal(module, frame, kind):
    assert [type(event) for event in parse(module, frame)] == [kind]


def test_kraken_keeps_the_good_rows_of_a_frame():
    row = {"symbol": "BTC/USD", "trade_id": 7, "timestamp": "1970-01-01T00:00:01Z", "qty": 2}
    traded, malformed = parse(kraken, {"channel": "trade", "data": [row, {**row, "price": 3}]})

    assert traded == Traded("BTC/USD", [Trade("7", 10**9, Decimal(3), Decimal(2))])
    assert (type(malformed), malformed.raw) == (Malformed, encode(row))


def test_a_kraken_ticker_may_lack_its_time():
    frame = {"channel": "ticker", "data": [{"symbol": "BTC/USD", "bid": 1, "ask": 2}]}
    assert parse(kraken, frame) == [Quoted("BTC/USD", None, Decimal(1), Decimal(2))]


def test_bitfinex_may_add_fields_to_its_arrays():
    assert parse(bitfinex, TRADES_ON_0, [0, "te", [7, 1000, -2, 3, None], 9, 1234]) == [
        FrameNumber(9),
        Traded("tBTCUSD", [Trade("7", 10**9, Decimal(3), Decimal(2))]),
    ]
