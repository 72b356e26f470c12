"""The live driver on a real bus, with loopback feeds and none of the other services."""

import asyncio
import time
from contextlib import aclosing, asynccontextmanager, suppress
from decimal import Decimal

import pytest

from tests.support import logs
from tests.support.bus import bare_bus
from tests.support.sources import until
from tests.support.vendors import FakeCoinGecko, Point
from tests.support.venues import venue_server
from truemark.engine.fx import FxBook
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY, MINUTE, floor_to, rfc3339
from truemark.engine.log import Corrections, Entry, Restatement
from truemark.engine.restatement_outcome import Outcome, packed
from truemark.runtime.bus import INPUT, open_log
from truemark.runtime.log_reader import follow, logged
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime
from truemark.wire.entries import decode_entry, subject_of
from truemark_ingestion.live import driver
from truemark_ingestion.live.source import Pair
from truemark_ingestion.service import IngestionService
from truemark_oversight import retention

TODAY = floor_to(time.time_ns(), DAY)


@pytest.fixture
async def bus(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_POLL_SECONDS", 0.05)
    async with bare_bus(tmp_path) as bus:
        await open_log(bus)
        yield bus


@pytest.fixture
def gecko():
    with FakeCoinGecko() as server:
        for asset in ("BTC", "ZEC"):
            server.latest[asset] = Point(time.time_ns(), 10, 20, 30)
            server.history[asset] = [Point(TODAY - n * DAY, 10, 20, 30) for n in range(9, -1, -1)]
        yield server


@asynccontextmanager
async def ingesting(bus, environ, **settings):
    """HODL5, which takes no privacy coin such as ZEC. Its end is as abrupt as a crash."""
    login = {key: getattr(bus.settings, key) for key in ("nats_url", "nats_user", "nats_password")}
    usual = {"source": "live", "indices": "HODL5", "assets": "BTC,ZEC", "prices": "vendor"}
    given = {f"TRUEMARK_{k.upper()}": str(v) for k, v in (login | usual | settings).items() if v}
    service = IngestionService(Runtime("ingestion", environ | given))
    live = driver.Live(service.runtime, service._settings)
    await service.runtime.join()
    task = asyncio.create_task(service._drive(live))
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        await service.runtime.bus.client.close()


async def first(bus, kind, is_it, after=0):
    """The first entry of that kind from ingestion whose body passes the test."""
    reading = follow(bus, INPUT, after, [subject_of(kind, "ingestion")])
    async with asyncio.timeout(15), aclosing(reading) as messages:
        while not is_it(body := decode_entry(logged(await anext(messages))).body):
            pass
    return body


def volume_of(asset, midnight):
    return lambda batch: any(
        (rows.asset, rows.field) == (asset, Field.VOLUME_24H) and midnight in rows.times
        for rows in batch.series
    )


async def approve(bus, number, *bodies):
    log = LogWriter(bus, f"proposal-{number}")
    for offset, body in enumerate(bodies):
        await log.resume(Entry(f"proposal-{number}", offset, body))


async def marked(bus):
    async with asyncio.timeout(15):
        while not await bus.mark("ingestion", "history"):  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def drop_rates(folder):
    """Returns their times. The rate of each is its number, from 1."""
    times = [TODAY - n * MINUTE for n in range(50, 0, -1)]
    rows = [f"{rfc3339(at)},EUR,USD,{number}\n" for number, at in enumerate(times, 1)]
    folder.mkdir(exist_ok=True)
    (folder / "fx.csv").write_text("".join(["time,base,quote,rate\n", *rows]))
    return times


async def test_a_dropped_file_with_more_rows_than_the_buffer_takes_is_logged_whole(
    bus, gecko, tmp_path
):
    times = drop_rates(folder := tmp_path / "drop")
    async with ingesting(bus, gecko.environ, drop_dir=folder, drop_interval=0.01, buffer_rows=5):
        await until(lambda: list(folder.glob("done/**/fx.csv")))
    assert (await first(bus, "fx", bool)).pairs[0].times == times


@pytest.mark.parametrize("copies", [1, 2], ids=["before the write", "before its acknowledgement"])
async def test_a_dropped_file_outlasts_a_crash_and_counts_once(
    bus, gecko, tmp_path, monkeypatch, copies
):
    times, hung = drop_rates(folder := tmp_path / "drop"), asyncio.Event()
    settings, append = {"drop_dir": folder, "drop_interval": 0.01}, LogWriter.append

    async def hang_on_rates(log, body):
        if not hasattr(body, "pairs"):
            return await append(log, body)
        if copies == 2:
            await append(log, body)
        hung.set()
        return await asyncio.Future()

    with monkeypatch.context() as patch:
        patch.setattr(LogWriter, "append", hang_on_rates)
        async with ingesting(bus, gecko.environ, **settings):
            await until(hung.is_set)
    assert list(folder.rglob("*.csv")) == [folder / "reading" / "fx.csv"]

    async with ingesting(bus, gecko.environ, **settings):
        await until(lambda: list(folder.glob("done/**/fx.csv")))
    batches, book = [], FxBook()
    await first(bus, "fx", lambda batch: batches.append(batch) or len(batches) == copies)
    for batch in batches:
        book.add(batch)
    [steps] = book.rates.values()
    assert (steps.times, steps.values) == (times, list(range(1, 51)))


ADMIT = logs.event("admit", TODAY, "ZEC", ticker="HODL5")
RESTATED = Restatement("late", 0, 1, 1, Corrections([ADMIT]), 1, [packed(Outcome())])


@pytest.mark.parametrize("decision", [ADMIT, RESTATED], ids=["intervention", "correction"])
async def test_an_asset_that_is_admitted_gets_its_data_and_its_history(bus, gecko, decision):
    async with ingesting(bus, gecko.environ):
        await first(bus, "rulebook", bool)
        assert not gecko.asked("zcash/market_chart")
        await approve(bus, 1, decision)
        await first(bus, "market", volume_of("ZEC", TODAY - 9 * DAY))


async def test_a_new_roster_gets_its_feed(bus, gecko):
    pair = Pair("BTC", "USD")
    async with (
        venue_server("kraken", [pair], beat=0.05) as old,
        venue_server("coinbase", [pair], beat=0.05) as new,
    ):
        environ = gecko.environ | old.environ | new.environ
        async with ingesting(bus, environ, indices="BRP-USD", prices="", venues="kraken"):
            await first(bus, "clock", bool)
            await approve(bus, 1, logs.event("venues", TODAY, venues=["coinbase"]))
            await until(lambda: new.subscribers(pair))
            new.trade(pair, Decimal(123), 1)
            batch = await first(bus, "trades", lambda batch: batch.markets)
    assert [(each.venue, each.prices) for each in batch.markets] == [("coinbase", [123])]


async def test_a_directive_is_still_followed_after_the_bus_was_trimmed(bus, gecko, monkeypatch):
    async with ingesting(bus, gecko.environ):
        await first(bus, "rulebook", bool)
    await approve(bus, 1, ADMIT, logs.event("freeze", TODAY))
    end = (await bus.state(INPUT)).last_seq

    async def position(*_):
        return end

    monkeypatch.setattr(retention.Snapshots, "position", position)
    await retention.Trimmer(bus, kept_rounds=0).trim(end)
    assert await bus.mark("oversight", "trimmed") == end
    async with ingesting(bus, gecko.environ):
        await first(bus, "market", volume_of("ZEC", TODAY - 9 * DAY), end)


async def test_a_restart_fetches_the_days_on_which_the_clock_ran_and_the_vendor_did_not(bus, gecko):
    now, history = gecko.latest["BTC"], gecko.history["BTC"]
    gecko.latest["BTC"], gecko.history["BTC"] = Point(TODAY - 3 * DAY, 10, 20, 30), history[:-3]
    async with ingesting(bus, gecko.environ):
        await first(bus, "rulebook", bool)
        await marked(bus)
    end = (await bus.state(INPUT)).last_seq
    gecko.latest["BTC"], gecko.history["BTC"] = now, history
    async with ingesting(bus, gecko.environ):
        batch = await first(bus, "market", volume_of("BTC", TODAY - DAY), end)
    # And no day that the log has already.
    assert min(min(rows.times) for rows in batch.series) == TODAY - 2 * DAY
