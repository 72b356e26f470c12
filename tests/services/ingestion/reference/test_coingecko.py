from decimal import Decimal

import pytest

from tests.services.ingestion.reference.harness import (
    MIDNIGHT,
    NOW,
    Clock,
    at,
    decimals,
    polled_again,
    running,
    until,
)
from tests.support.shared import real_data
from tests.support.vendors import FakeCoinGecko, Point, Reply
from truemark.assets import builtin_assets
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY, HOUR, MINUTE
from truemark_ingestion.live.source import SourceState


@pytest.fixture
def gecko():
    with FakeCoinGecko(Clock()) as server:
        server.latest["BTC"] = Point(NOW, "64000", "30000000000", "19700000", "21000000")
        server.latest["ETH"] = Point(NOW, "2000", "9000000000", "120000000")
        server.history = {asset: [Point(MIDNIGHT, "5", "6", "7")] for asset in ("BTC", "ETH")}
        yield server


async def test_latest_values_keep_every_digit_and_are_recorded_once(gecko):
    price = "2.123456789012345678901234567"
    gecko.latest["XRP"] = Point(NOW - MINUTE, price, "1.5e9", "58000000000.1", "100000000000")
    async with running(gecko, assets=["XRP"]) as run:
        await polled_again(gecko)
        gecko.latest["XRP"] = Point(NOW, "2.2")
        await until(lambda: run.health().last_event == NOW)
    assert run.series("XRP", Field.PRICE) == [(NOW - MINUTE, Decimal(price)), (NOW, Decimal("2.2"))]
    assert run.values("XRP", Field.VOLUME_24H) == [1_500_000_000]
    assert run.values("XRP", Field.VENDOR_SUPPLY) == decimals("58000000000.1")
    assert run.values("XRP", Field.SUPPLY_2050) == [100_000_000_000]
    assert run.health().state == SourceState.HEALTHY


async def test_no_supply_is_made_up_or_put_before_an_emission_schedule(gecko):
    gecko.latest["SOL"] = Point(NOW, "150", "0", "0", "0")
    async with running(gecko, assets=["BTC", "ETH", "SOL"]) as run:
        await polled_again(gecko)
    assert {record.field for record in run.records} == {"price", "volume_24h", "vendor_supply"}
    assert run.values("SOL", Field.VENDOR_SUPPLY) == []
    assert run.values("SOL", Field.VOLUME_24H) == [0]


async def test_the_recorded_reply(gecko):
    reply = real_data("vendor-replies/coingecko_coins_markets_2025-03-04.json").read_bytes()
    gecko.always["/markets"] = Reply(reply)
    async with running(gecko, assets=[asset.id for asset in builtin_assets().assets]) as run:
        await polled_again(gecko)
    updated = at("2025-03-04T14:45:50") + 155_000_000
    assert run.series("BTC", Field.PRICE) == [(updated, 79847)]
    assert run.values("BTC", Field.VENDOR_SUPPLY) == [19832115]
    assert run.values("BTC", Field.VOLUME_24H) == [70779623474]
    assert run.values("ETH", Field.PRICE) == decimals("2004.13")
    assert run.values("XRP", Field.SUPPLY_2050) == [100_000_000_000]
    assert run.aside == []


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"current_price": 0}, "non_positive"),
        ({"current_price": -3}, "non_positive"),
        ({"current_price": "soon"}, "malformed"),
        ({"current_price": "NaN"}, "malformed"),
        ({"current_price": Decimal("1e400")}, "malformed"),
        ({"total_volume": -1}, "malformed"),
        ({"last_updated": None}, "malformed"),
        ({"last_updated": "2026-03-04T12:00:00"}, "malformed"),
        ({"last_updated": "1969-01-01T00:00:00Z"}, "malformed"),
        ({"last_updated": "2026-03-04T12:05:01Z"}, "future"),
    ],
)
async def test_a_bad_row_is_set_aside_and_costs_no_other(gecko, change, reason):
    rows = [gecko.row(asset, point) for asset, point in gecko.latest.items()]
    gecko.always["/markets"] = Reply([rows[0] | change, rows[1]])
    async with running(gecko, assets=["BTC", "ETH"]) as run:
        await until(lambda: run.records)
    assert {record.asset for record in run.records} == {"ETH"}
    assert run.aside[0].reason == reason
    assert b'"bitcoin"' in run.aside[0].raw
    assert b"ethereum" not in run.aside[0].raw


@pytest.mark.parametrize(
    ("reply", "words", "reasons"),
    [
        (Reply(b"<html>Wait</html>"), "unreadable reply", {"malformed"}),
        (Reply([]), "none of the assets", set()),
        (Reply({"status": {"error_message": "Slow down"}}, 429), "Slow down", set()),
        (Reply(b"", 503), "HTTP 503", set()),
    ],
)
async def test_a_failure_shows_in_health_until_it_passes(gecko, reply, words, reasons):
    gecko.always["/markets"] = reply
    async with running(gecko, since=MIDNIGHT) as run:
        assert run.health().state == SourceState.CONNECTING
        await until(lambda: run.health().state == SourceState.DOWN)
        assert words in run.health().detail
        assert not run.source.history_loaded.is_set()
        gecko.always.clear()
        await run.loaded()
    assert run.health().state == SourceState.HEALTHY
    assert {aside.reason for aside in run.aside} == reasons


async def test_history_covers_every_midnight_with_the_most_important_asset_first(gecko):
    gecko.history["ETH"] = [Point(MIDNIGHT - n * DAY, 200 + n, n, 1000 - n) for n in range(150)]
    async with running(gecko, assets=["ETH", "BTC"], since=MIDNIGHT - 100 * DAY) as run:
        await run.loaded()
    days = range(100, -1, -1)
    assert run.series("ETH", Field.PRICE)[1:] == [(MIDNIGHT - n * DAY, 200 + n) for n in days]
    assert run.values("ETH", Field.VOLUME_24H)[1:] == list(days)
    assert run.values("ETH", Field.VENDOR_SUPPLY)[1:] == [1000 - n for n in days]
    charts = gecko.asked("market_chart")
    assert [request.path.split("/")[2] for request in charts] == ["ethereum", "bitcoin"]
    assert {request.query["interval"] for request in charts} == {"daily"}


async def test_a_bad_point_of_history_costs_only_itself(gecko):
    a, b, c, d = ((MIDNIGHT - n * DAY) // 10**6 for n in (3, 2, 1, 0))
    chart = {
        "prices": [[a, 3], [b, 0], "junk", [c, 4], [d, 5], [d * 2, 6]],
        "market_caps": [[a, 200], [b, 200], [c, None], [d, "Infinity"]],
        "total_volumes": [[a, 1], [b, 2], [c, None], [d, 4]],
    }
    gecko.always["market_chart"] = Reply(chart)
    async with running(gecko, since=MIDNIGHT - 3 * DAY) as run:
        await run.loaded()
    assert run.values("BTC", Field.PRICE)[1:] == [3, 4, 5]
    assert run.values("BTC", Field.VOLUME_24H)[1:] == [1, 2, 4]
    assert run.values("BTC", Field.VENDOR_SUPPLY)[1:] == decimals("66.66666667")
    reasons = sorted(aside.reason for aside in run.aside)
    assert reasons == ["future", "malformed", "malformed", "non_positive"]


async def test_history_waits_for_a_failing_asset_but_not_for_a_refused_one(gecko):
    gecko.latest["SOL"] = Point(NOW, "150")
    gecko.always["bitcoin/market_chart"] = Reply(b"", 500)
    async with running(gecko, assets=["BTC", "ETH", "SOL", "NOSUCH"], since=MIDNIGHT) as run:
        await until(lambda: "history 3 of 4 assets" in run.health().detail)
        assert not run.source.history_loaded.is_set()
        assert run.values("ETH", Field.PRICE) == [2000, 5]
        gecko.always.clear()
        await run.loaded()
    assert run.values("BTC", Field.PRICE) == [64000, 5]
    assert run.health().detail == "3 of 4 assets priced; no history for 2"
    assert "coin not found" in run.health("SOL").detail
    assert run.health("NOSUCH").state == SourceState.UNLISTED


async def test_a_restart_on_the_same_day_spends_no_call_on_history(gecko):
    async with running(gecko, since=MIDNIGHT + MINUTE) as run:
        assert run.source.history_loaded.is_set()
        await polled_again(gecko)
    assert gecko.asked("market_chart") == []


async def test_days_missed_in_an_outage_are_fetched(gecko):
    gecko.history["BTC"] = [Point(MIDNIGHT + n * DAY, 10 + n) for n in range(3)]
    async with running(gecko, clock=gecko.clock) as run:
        await polled_again(gecko)
        gecko.clock.now += 2 * DAY
        gecko.latest["BTC"] = Point(gecko.clock.now, 13)
        await until(lambda: len(run.values("BTC", Field.PRICE)) > 2)
    assert run.series("BTC", Field.PRICE)[2:] == [(MIDNIGHT + DAY, 11), (MIDNIGHT + 2 * DAY, 12)]


@pytest.mark.parametrize(
    ("last", "is_fetched"),
    [
        # Of the day before, though the poll that brought it was not: the day would have no volume.
        (MIDNIGHT - 2 * MINUTE, True),
        # Its 24 hours of volume are nearly all the day before's.
        (MIDNIGHT + 10 * MINUTE, True),
        (MIDNIGHT + DAY - 10 * MINUTE, False),
    ],
)
async def test_a_midnight_is_fetched_for_an_asset_with_no_fresh_reading(gecko, last, is_fetched):
    midnight, clock = MIDNIGHT + DAY, gecko.clock
    clock.now = last + 4 * MINUTE
    gecko.latest = {asset: Point(last, 1, 100) for asset in ("BTC", "ETH")}
    gecko.history["BTC"] = [Point(midnight, 1, 200)]
    async with running(gecko, assets=["BTC", "ETH"], since=clock.now, clock=clock) as run:
        for asset, time in (("ETH", midnight - MINUTE), ("BTC", midnight + HOUR)):
            await polled_again(gecko, "markets")
            clock.now = time
            gecko.latest[asset] = Point(time, 1, 300)
        await polled_again(gecko, "markets")
        await until(lambda: run.health().state != SourceState.BACKFILLING)
    assert ((midnight, 200) in run.series("BTC", Field.VOLUME_24H)) is is_fetched
    assert len(gecko.asked("market_chart")) == is_fetched


async def test_staleness_is_judged_by_the_vendors_own_times(gecko):
    gecko.latest["ETH"] = Point(NOW - 2 * HOUR, "2000")
    async with running(gecko, assets=["BTC", "ETH"], clock=gecko.clock) as run:
        await polled_again(gecko)
        assert (run.health().state, run.health("ETH").state) == (
            SourceState.HEALTHY,
            SourceState.STALE,
        )
        gecko.clock.now += 2 * HOUR
        assert run.health().state == SourceState.STALE


@pytest.mark.parametrize(
    ("key", "plan", "headers", "days"),
    [
        ("", "", {}, range(365, 366)),
        ("CG-1", "", {"x-cg-demo-api-key": "CG-1"}, range(365, 366)),
        ("CG-1", "pro", {"x-cg-pro-api-key": "CG-1"}, range(500, 505)),
    ],
)
async def test_each_plan_has_its_header_and_its_reach(gecko, key, plan, headers, days):
    settings = {"TRUEMARK_COINGECKO_KEY": key, "TRUEMARK_COINGECKO_PLAN": plan}
    async with running(gecko, settings, since=NOW - 500 * DAY) as run:
        await run.loaded()
    [request] = gecko.asked("market_chart")
    assert {k: v for k, v in request.headers.items() if k.startswith("x-cg")} == headers
    assert int(request.query["days"]) in days


async def test_the_whole_register_takes_one_call_a_poll(gecko):
    assets = [asset.id for asset in builtin_assets().assets]
    gecko.latest = dict.fromkeys(assets, Point(NOW, "1"))
    async with running(gecko, {"TRUEMARK_COINGECKO_INTERVAL": "3600"}, assets=assets) as run:
        await until(lambda: run.health().state == SourceState.HEALTHY)
    [request] = gecko.requests
    assert len(run.records) == len(request.query["ids"].split(",")) > 100
