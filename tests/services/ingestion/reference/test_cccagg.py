import pytest

from tests.services.ingestion.reference.harness import (
    MIDNIGHT,
    NOW,
    Clock,
    decimals,
    running,
    until,
)
from tests.support.vendors import FakeCoinGecko, FakeCryptoCompare, Point, Reply
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY
from truemark_ingestion.live.source import SourceState


@pytest.fixture
def compare():
    with FakeCryptoCompare(Clock()) as server:
        server.latest["BTC"] = Point(NOW, "64000.10000000000000001")
        yield server


async def test_cccagg_alone_gives_prices_when_it_is_chosen(compare):
    with FakeCoinGecko(Clock()) as gecko:
        gecko.latest["BTC"] = Point(NOW, "1", "2", "3")
        gecko.history["BTC"] = [Point(MIDNIGHT, "4", "5", "6")]
        settings = compare.environ | {"TRUEMARK_PRICE_VENDOR": "cccagg"}
        async with running(gecko, settings, since=MIDNIGHT) as market, running(compare) as prices:
            await market.loaded()
            await until(lambda: prices.records)
    assert market.values("BTC", Field.PRICE) == []
    assert market.values("BTC", Field.VENDOR_SUPPLY) == [3, 6]
    assert prices.values("BTC", Field.PRICE) == decimals("64000.10000000000000001")
    assert len(prices.records) == 1


async def test_many_symbols_are_split_and_unknown_ones_cost_no_other(compare):
    assets = [f"COIN{number}" for number in range(150)]
    compare.latest = {asset: Point(NOW, "1") for asset in assets[60:]}
    async with running(compare, assets=assets) as run:
        await until(lambda: run.health().state == SourceState.HEALTHY)
    assert [record.asset for record in run.records] == assets[60:]


async def test_a_close_belongs_to_the_end_of_its_day(compare):
    closes = {4: 0, 3: 30, 2: 0, 1: 10, 0: 99}
    compare.history["BTC"] = [Point(MIDNIGHT - n * DAY, close) for n, close in closes.items()]
    async with running(compare, assets=["BTC", "NOSUCH"], since=MIDNIGHT - 3 * DAY) as run:
        await run.loaded()
    assert run.series("BTC", Field.PRICE)[1:] == [(MIDNIGHT - 2 * DAY, 30), (MIDNIGHT, 10)]
    assert [aside.reason for aside in run.aside] == ["non_positive"]


async def test_an_error_sent_with_http_200_is_a_failure(compare):
    compare.always["histoday"] = compare.error("You are over your rate limit")
    async with running(compare, since=MIDNIGHT) as run:
        await until(lambda: run.health().state == SourceState.DOWN)
    assert run.health().detail == "You are over your rate limit; history 0 of 1 assets"
    assert not run.source.history_loaded.is_set()


async def test_a_bad_row_costs_no_other(compare):
    rows = {"BTC": {"USD": {"PRICE": 5}}, "ETH": {"USD": {"PRICE": 7, "LASTUPDATE": NOW // 10**9}}}
    compare.always["pricemultifull"] = Reply({"RAW": rows})
    async with running(compare, assets=["BTC", "ETH"]) as run:
        await until(lambda: run.records)
    assert run.series("ETH", Field.PRICE) == [(NOW, 7)]
    assert (run.aside[0].reason, run.aside[0].raw) == ("malformed", b'{"USD":{"PRICE":5}}')
