"""The ccxt feed."""

import asyncio
import sys
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import pytest

from tests.support.shared import package
from tests.support.venues import QUICK, Clock, running, until, venue_server
from tests.support.venues.scene import BTC, ETH, START
from tests.support.venues.server import Deal
from tests.support.venues.web import Reply
from truemark.engine.instants import MINUTE
from truemark.errors import InputError
from truemark_ingestion.live.feed.options import FeedRequest
from truemark_ingestion.live.source import SourceState
from truemark_ingestion.live.venues import venue_source
from truemark_ingestion.live.venues.ccxt_feed import CcxtFeed

ENVIRON = {"TRUEMARK_CCXT_VENUES": "other, Example"}
TUNING = replace(QUICK, clock=Clock(START))


class Exchange:
    """As much of a ccxt exchange as the feed uses."""

    def __init__(self):
        self.urls = {"api": {}}
        self.has = dict.fromkeys(["watchTrades", "fetchTrades", "watchTicker"], True)
        self.markets = {"BTC/USD": {"spot": True}, "ETH/USD": {"spot": False}}
        self.past, self.stream, self.tickers = [], asyncio.Queue(), asyncio.Queue()
        self.closed = False

    async def load_markets(self, reload):
        pass

    async def watch_trades(self, symbol):
        item = await self.stream.get()
        if isinstance(item, Exception):
            raise item
        return item

    async def fetch_trades(self, symbol, since):
        return [row for row in self.past if row["timestamp"] >= since][:2]

    async def watch_ticker(self, symbol):
        return await self.tickers.get()

    fetch_ticker = watch_ticker

    async def close(self):
        self.closed = True


@pytest.fixture
def exchange(monkeypatch):
    exchange = Exchange()
    stand_in = SimpleNamespace(exchanges=["example"], example=lambda config: exchange)
    for name in ("ccxt", "ccxt.pro", "ccxt.async_support"):
        monkeypatch.setitem(sys.modules, name, stand_in)
    return exchange


def row(number, price=0.1):
    time = START // 10**6 - 100 + number
    return {"id": str(number), "timestamp": time, "price": price, "amount": "2"}


def deals(*numbers):
    return [Deal(n, START + (n - 100) * 10**6, Decimal("0.1"), Decimal(2)) for n in numbers]


def example(venue="example"):
    since = START - MINUTE
    return venue_source(venue, [BTC, ETH], [BTC], since=since, environ=ENVIRON, tuning=TUNING)


def test_a_missing_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ccxt.pro", None)
    with pytest.raises(InputError, match=r"pip install 'truemark\[ccxt\]'"):
        example()


def test_only_listed_venues_go_through_ccxt(exchange):
    assert example("unnamed") is None
    with pytest.raises(InputError, match="other, which is not one of ccxt's exchange ids"):
        example("other")


async def test_a_stream_is_caught_up_after_a_failure_and_never_covered(exchange):
    source = example()
    async with running(source) as sink:
        exchange.stream.put_nowait([row(1), row(2, None), row(3, 0)])
        exchange.stream.put_nowait(ConnectionError("lost"))
        await until(lambda: source.health()[0].state is SourceState.DOWN)
        exchange.past = [row(number) for number in (1, 4, 5, 6, 7)]
        exchange.stream.put_nowait([row(7), row(8)])
        exchange.tickers.put_nowait({"timestamp": None, "bid": 0.3, "ask": "0.4"})
        await until(lambda: len(sink.trades(BTC)) >= 6 and sink.quotes(BTC))

        states = [each.state for each in source.health()]
        assert states == [SourceState.HEALTHY, SourceState.HEALTHY, SourceState.UNLISTED]
    assert sink.trades(BTC) == deals(1, 4, 5, 6, 7, 8)
    assert sink.quotes(BTC) == [(START, Decimal("0.3"), Decimal("0.4"))]
    assert [each.reason for each in sink.aside] == ["malformed", "non_positive"]
    assert sink.coverage(BTC) == []
    assert exchange.closed


async def test_a_venue_without_a_stream_is_polled(exchange):
    exchange.has = {"fetchTrades": True}
    async with running(example()) as sink:
        for number in (1, 2, 3):
            exchange.past.append(row(number))
            await until(lambda number=number: len(sink.trades(BTC)) >= number)

    assert sink.trades(BTC) == deals(1, 2, 3)


async def test_the_real_package_against_a_stand_in_for_bitstamp():
    package("ccxt")
    market = {
        "market_symbol": "btcusd",
        "base_currency": "BTC",
        "counter_currency": "USD",
        "base_decimals": 8,
        "counter_decimals": 2,
        "minimum_order_value": "10",
        "trading": "Enabled",
        "market_type": "SPOT",
        "name": "BTC/USD",
        "description": "Bitcoin / U.S. dollar",
    }

    def reroute(call):
        if call.path.endswith("/markets/"):
            return Reply([market])
        if call.path.endswith("/ticker/btcusd/"):
            return Reply({"timestamp": str(START // 10**9), "bid": "99.5", "ask": "100.5"})
        return None

    async with venue_server("bitstamp", [BTC], clock=TUNING.clock) as server:
        server.intercept = reroute
        server.trade(BTC, "99", "1", time=START - MINUTE)
        ws_url, rest_url = server.environ.values()
        request = FeedRequest([BTC, ETH], [BTC], START - 2 * MINUTE)
        source = CcxtFeed("bitstamp", request, TUNING, ws_url, f"{rest_url}/api")
        async with running(source) as sink:
            await until(lambda: server.subscribers(BTC))
            server.trade(BTC, "63501.123456789012345678", "0.1")
            await until(lambda: len(sink.trades(BTC)) >= 2 and sink.quotes(BTC))

            assert source.health()[2].state is SourceState.UNLISTED
    assert sink.trades(BTC) == server.tape(BTC)
    assert sink.quotes(BTC)[0] == (START, Decimal("99.5"), Decimal("100.5"))
