import pytest

from tests.services.ingestion.reference.harness import (
    MIDNIGHT,
    NOW,
    Clock,
    decimals,
    polled_again,
    running,
    until,
)
from tests.support.vendors import FakeCoinMarketCap, Point, Reply
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY, MINUTE
from truemark_ingestion.live.source import SourceState


@pytest.fixture
def cmc():
    with FakeCoinMarketCap(Clock()) as server:
        server.coins = {1: ("BTC", 1), 52: ("XRP", 4)}
        server.latest[1] = Point(NOW, "64000.123456789012345678", "3e10", "19700000", "21000000")
        server.latest[52] = Point(NOW - MINUTE, "2.5", "4e9", "58000000000", "100000000000")
        yield server


async def test_latest_values(cmc):
    async with running(cmc, assets=["BTC", "XRP", "FIGR_HELOC"]) as run:
        await until(lambda: run.health().state == SourceState.HEALTHY)
    assert run.values("BTC", Field.PRICE) == decimals("64000.123456789012345678")
    assert run.values("BTC", Field.SUPPLY_2050) == []
    assert run.series("XRP", Field.VOLUME_24H) == [(NOW - MINUTE, 4_000_000_000)]
    assert run.values("XRP", Field.VENDOR_SUPPLY) == [58_000_000_000]
    assert run.values("XRP", Field.SUPPLY_2050) == [100_000_000_000]
    assert run.health("FIGR_HELOC").state == SourceState.UNLISTED


async def test_a_symbol_means_its_best_ranked_coin_and_keeps_that_meaning(cmc):
    cmc.coins = {7: ("LUNA", 900), 8: ("LUNA", None), 9: ("LUNA", 200), 10: ("SOL", None)}
    cmc.latest = {coin: Point(NOW - MINUTE, coin) for coin in cmc.coins}
    async with running(cmc, assets=["LUNA2", "SOL"]) as run:
        await until(lambda: run.records)
        cmc.coins[7] = ("LUNA", 100)
        cmc.latest = {coin: Point(NOW, coin * 10) for coin in cmc.coins}
        await polled_again(cmc)
    assert run.values("LUNA2", Field.PRICE) == [9, 90]
    assert run.health("SOL").state == SourceState.UNLISTED


async def test_a_bad_row_costs_no_other(cmc):
    cmc.latest[1] = Point(NOW, "0")
    async with running(cmc, assets=["BTC", "XRP"]) as run:
        await until(lambda: run.records)
    assert {record.asset for record in run.records} == {"XRP"}
    assert run.aside[0].reason == "non_positive"


async def test_history(cmc):
    days = range(100, -1, -1)
    cmc.history[1] = [Point(MIDNIGHT - n * DAY, 300 + n, n, 1000 - n) for n in (101, *days)]
    async with running(cmc, since=MIDNIGHT - 100 * DAY) as run:
        await run.loaded()
    assert run.series("BTC", Field.PRICE)[1:] == [(MIDNIGHT - n * DAY, 300 + n) for n in days]
    assert run.values("BTC", Field.VOLUME_24H)[1:] == list(days)
    assert run.values("BTC", Field.VENDOR_SUPPLY)[1:] == [1000 - n for n in days]


@pytest.mark.parametrize(("status", "code", "requests"), [(403, 1006, 1), (400, 400, 2)])
async def test_history_outside_the_plan_is_given_up_and_reported(cmc, status, code, requests):
    cmc.always["historical"] = cmc.error(status, code, "Not in your plan.")
    async with running(cmc, assets=["BTC", "XRP"], since=MIDNIGHT) as run:
        await run.loaded()
    assert len(cmc.asked("historical")) == requests
    assert run.health().detail.endswith("no history for 2")
    assert "Not in your plan." in run.health("XRP").detail


async def test_other_errors_of_history_are_tried_again(cmc):
    cmc.history[1] = [Point(MIDNIGHT, "5")]
    cmc.once["historical"] = [
        cmc.error(429, 1008, "Too many requests."),
        cmc.error(403, 1007, "This key is disabled."),
        cmc.error(200, "500", "The system is busy."),
        Reply(b"<html>", 403),
    ]
    async with running(cmc, since=MIDNIGHT) as run:
        await run.loaded()
    assert run.series("BTC", Field.PRICE)[1:] == [(MIDNIGHT, 5)]


async def test_a_wrong_key_holds_the_launch_and_says_why(cmc):
    async with running(cmc, {"TRUEMARK_COINMARKETCAP_KEY": "wrong"}, since=MIDNIGHT) as run:
        await polled_again(cmc)
    assert run.health().state == SourceState.DOWN
    assert "This API Key is invalid." in run.health().detail
    assert not run.source.history_loaded.is_set()
