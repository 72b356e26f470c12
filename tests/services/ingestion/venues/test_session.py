"""What a connection's frames prove, frame by frame and with no socket."""

from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.venues import QUICK, Clock, RecordingSink, venue_server
from tests.support.venues.scene import BTC, START
from tests.support.venues.server import Client, Deal
from tests.support.venues.web import decode, encode
from truemark.engine.instants import MINUTE, SECOND
from truemark_ingestion.live.feed.adapter import Channel, VenueError
from truemark_ingestion.live.feed.connection import StreamSession
from truemark_ingestion.live.feed.intake import MarketIntake
from truemark_ingestion.live.feed.market import LiveMarket
from truemark_ingestion.live.venues import bitfinex, bitstamp, coinbase, gemini, kraken


class Line:
    """A session subscribed to one market. Its first 2 s are a hole."""

    def __init__(self, module, channels=tuple(Channel)):
        venue, self.sink, self.clock = module.VENUE, RecordingSink(), Clock(START)
        self.server, self.client = venue_server(venue.name, [BTC], clock=self.clock), Client(None)
        self.symbol = self.server.symbol(BTC)
        tuning = replace(QUICK, clock=self.clock)
        intake = MarketIntake(venue.name, BTC, self.sink, tuning, START)
        self.market = LiveMarket(intake, self.symbol, channels, venue.gaps)
        self.session = StreamSession(venue, [self.market], self.sink, tuning)
        codec = self.session.codec
        self.exchange(*codec.greeting(), *codec.subscribe(self.symbol, channels))

    def exchange(self, *messages):
        for message in messages:
            self.receive(*self.server.replies(self.client, message))

    def receive(self, *frames):
        for frame in frames:
            self.session.receive(encode(frame))

    def trade_frame(self, number, time):
        deal = Deal(number, time, Decimal(5), Decimal(1))
        return self.server.trade_frames(self.client, self.symbol, deal)[0]

    def covered_until(self):
        return max((end for _, end in self.sink.coverage(BTC)), default=None)


@pytest.mark.parametrize("module", [kraken, bitstamp, gemini])
def test_a_pong_proves_the_time_of_its_ping_less_the_feeds_delay(module):
    line = Line(module)
    line.clock.now = START + MINUTE
    ping = line.session.ping()
    line.clock.now += 5 * SECOND
    line.exchange(ping)
    assert line.covered_until() == START + 58 * SECOND

    line.clock.now = START + 2 * MINUTE
    line.receive(line.trade_frame(7, line.clock.now - 30 * SECOND))
    line.exchange(line.session.ping())
    assert line.covered_until() == START + 88 * SECOND


@pytest.mark.parametrize(("lost", "covered_until"), [(0, START + 58 * SECOND), (1, None)])
def test_a_bitfinex_pong_counts_only_once_the_next_frame_is_in_order(lost, covered_until):
    line = Line(bitfinex)
    line.clock.now = START + MINUTE
    line.client.frames += lost
    line.exchange(line.session.ping())
    line.receive(*line.server.heartbeats(line.client))

    assert line.covered_until() == covered_until


def test_a_connection_that_never_answers_pings_is_given_up():
    line = Line(kraken)
    for _ in range(30):
        line.session.ping()
    with pytest.raises(VenueError, match="unanswered"):
        line.session.ping()


@pytest.mark.parametrize("module", [coinbase, kraken, bitstamp, bitfinex, gemini])
def test_a_connection_for_a_quiet_markets_quotes_is_not_silent(module):
    line = Line(module, [Channel.QUOTES])
    before = line.session.frames
    line.exchange(*filter(None, [line.session.ping()]))
    line.receive(*line.server.heartbeats(line.client))

    assert line.session.frames > before
    assert line.covered_until() is None


def test_a_snapshot_of_forgotten_trades_repeats_none():
    line = Line(kraken)
    line.server.trade(BTC, "5", "1")
    line.receive(line.trade_frame(1000, START))
    line.clock.now += 60 * MINUTE
    line.market.intake.forget(line.clock.now)
    line.exchange(*line.session.codec.subscribe(line.symbol, [Channel.TRADES]))

    assert line.sink.trades(BTC) == line.server.tape(BTC)


ODD_VALUES = st.sampled_from(
    [None, True, -1, 10**40, "", "NaN", "sNaN", "1e-999", "9999-12-31T23:59:59-23:00", [], [[]], {}]
)


def spoil(value, draw):
    """Replace one value, at any depth."""
    if not (value and isinstance(value, dict | list)) or draw(st.integers(0, 9)) == 9:
        return draw(ODD_VALUES)
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    value[key] = spoil(value[key], draw)
    return value


@pytest.mark.parametrize("module", [coinbase, kraken, bitstamp, bitfinex, gemini])
@given(data=st.data())
def test_no_spoiled_frame_keeps_the_next_trade_out(module, data):
    line = Line(module)
    quote = line.server.quote_frame(line.client, line.symbol, Decimal(4), Decimal(6))
    for frame in [line.trade_frame(7, START), quote] * 3:
        line.receive(spoil(decode(encode(frame)), data.draw))
    line.receive(line.trade_frame(8, START))

    assert Deal(8, START, Decimal(5), Decimal(1)) in line.sink.trades(BTC)
