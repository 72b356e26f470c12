import gzip
from decimal import Decimal

import pytest

from tests.services.ingestion.reference.harness import (
    MIDNIGHT,
    NOW,
    Clock,
    Recording,
    at,
    build,
    running,
    started,
    until,
)
from tests.support.vendors import FakeCoinGecko, Point
from truemark.engine.inputs import Field
from truemark.engine.instants import MINUTE
from truemark.errors import InputError
from truemark_ingestion.live.reference import drop_folder

FX = "time,base,quote,rate\n2026-03-04T11:00:00Z,EUR,USD,1.0834\n"
RATE = (at("2026-03-04T11:00"), Decimal("1.0834"))


def settings(folder):
    return {"TRUEMARK_DROP_DIR": str(folder), "TRUEMARK_DROP_INTERVAL": "0.01"}


class Scanner(Recording):
    """A drop whose scans the test makes, so that it can write between them."""

    def __init__(self, folder):
        super().__init__(build(settings(folder))["drop"])
        self.source._sink = self

    async def scan(self, times=2):
        for _ in range(times):
            await self.source.scan()

    @property
    def fx(self):
        return self.rates("EUR", "USD", "intraday")


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


async def test_files_waiting_at_the_start_are_in_before_a_launch(tmp_path):
    (tmp_path / "fx.csv.gz").write_bytes(gzip.compress(FX.encode()))
    (tmp_path / "supplies.csv").write_text(
        "time,asset,supply,supply_2050,free_float\n2026-03-04,eth,120000000.5,135000000,1e8\n",
        encoding="utf-16",
    )
    async with started(build(settings(tmp_path))["drop"]) as run:
        await run.loaded()
    assert run.rates("EUR", "USD", "intraday") == [RATE]
    assert run.series("ETH", Field.SUPPLY) == [(MIDNIGHT, Decimal("120000000.5"))]
    assert run.values("ETH", Field.SUPPLY_2050) == [135_000_000]
    assert run.values("ETH", Field.FREE_FLOAT) == [100_000_000]
    assert {path.name for path in files(tmp_path / "done")} == {"fx.csv.gz", "supplies.csv"}
    assert run.health().detail == "files: 2 read, 0 rejected"


async def test_a_file_is_not_read_while_it_grows_or_ends_inside_a_line(tmp_path):
    run = Scanner(tmp_path)
    header, row = FX.splitlines(keepends=True)
    with (tmp_path / "fx.csv").open("wb", buffering=0) as file:
        await run.scan()
        file.write(header.encode())
        await run.scan(1)
        file.write(row[:-3].encode())
        await run.scan(4)
        assert run.records == run.aside == []
        assert "line break" in run.health("fx.csv").detail
        file.write(row[-3:].encode())
    await run.scan(4)
    assert run.fx == [RATE]
    assert run.health("fx.csv") is None


async def test_a_file_that_grows_while_it_is_read_is_read_again(tmp_path, monkeypatch):
    def read_then_grow(path, *arguments):
        monkeypatch.undo()
        records = drop_folder.read_records(path, *arguments)
        with path.open("a") as file:
            file.write("2026-03-04T12:00:00Z,EUR,USD,2\n")
        return records

    monkeypatch.setattr(drop_folder, "read_records", read_then_grow)
    (tmp_path / "fx.csv").write_text(FX)
    run = Scanner(tmp_path)
    await run.scan(5)
    assert run.fx == [RATE, (NOW, 2)]


@pytest.mark.parametrize("name", [".fx.csv", "fx.csv.tmp", "fx.csv.PART"])
async def test_a_file_with_a_temporary_name_waits_for_its_real_one(tmp_path, name):
    (tmp_path / name).write_text(FX)
    run = Scanner(tmp_path)
    await run.scan()
    assert run.fx == []
    assert run.source.history_loaded.is_set()
    (tmp_path / name).rename(tmp_path / "fx.csv")
    await run.scan()
    assert run.fx == [RATE]


@pytest.mark.parametrize(
    ("text", "reason", "words"),
    [
        (FX + "2026-03-04T11:01:00Z,EUR,USD,0\n", "malformed", "not positive"),
        (FX + "2026-03-04T13:00:00Z,EUR,USD,1\n", "future", "2026-03-04T13:00:00Z"),
        ("shopping\nlist\n", "malformed", "bad.csv"),
        ("asset,tag,from,until\nBTC,pegged,,\n", "refused", "tags"),
        ("time,event,ticker\n2026-03-04,freeze,LYCI\n", "refused", "events"),
        ("time,venue,pair,price,size\n2026-03-04,kraken,BTC/USD,1,1\n", "refused", "trades"),
        ("time,asset,price\n2026-03-04,BTC,5\n", "refused", "price of BTC comes from coingecko"),
    ],
)
async def test_a_bad_file_is_kept_with_its_reason_and_costs_no_other(tmp_path, text, reason, words):
    (tmp_path / "bad.csv").write_text(text)
    (tmp_path / "good.csv").write_text(FX)
    run = Scanner(tmp_path)
    await run.scan(4)
    assert (run.fx, len(run.records)) == ([RATE], 1)
    [aside] = run.aside
    assert (aside.reason, aside.raw) == (reason, text.encode())
    kept, note = files(tmp_path / "rejected")
    assert kept.read_text() == text
    for message in (aside.detail, note.read_text(), run.health().detail):
        assert words in message


async def test_files_of_one_name_never_replace_each_other(tmp_path):
    (tmp_path / "reading").mkdir()
    (tmp_path / "reading" / "fx.csv").write_text(FX)
    later = FX.replace("T11", "T12")
    (tmp_path / "fx.csv").write_text(later)
    run = Scanner(tmp_path)
    await run.scan(4)
    assert run.fx == [RATE, (NOW, RATE[1])]
    assert [path.read_text() for path in files(tmp_path)] == [FX, later]


async def test_a_folder_that_vanishes_shows_in_health(tmp_path):
    folder = tmp_path / "drop"
    folder.mkdir()
    source = build(settings(folder))["drop"]
    folder.rmdir()
    async with started(source) as run:
        await until(lambda: run.health().state == "down")
        folder.mkdir()
        await run.loaded()
    assert run.health().state == "healthy"


async def test_a_stated_supply_outlasts_the_vendors_maximum_and_a_restart(tmp_path):
    def state(day, supply):
        (tmp_path / "xrp.csv").write_text(f"time,asset,supply_2050\n{day},XRP,{supply}\n")

    with FakeCoinGecko(Clock()) as gecko:
        gecko.latest["XRP"] = Point(NOW - MINUTE, "2", max_supply="100")
        sources = build(gecko.environ | settings(tmp_path), assets=["XRP"])
        async with started(sources["coingecko"]) as vendor, started(sources["drop"]) as dropped:
            await until(lambda: vendor.records)
            state("2026-03-01", 90)
            await until(lambda: dropped.health().detail.startswith("files: 1 read"))
            state("2026-02-01", 80)
            await until(lambda: dropped.health().detail.startswith("files: 2 read"))
            gecko.latest["XRP"] = Point(NOW, "2", max_supply="100")
            await until(lambda: vendor.health().last_event == NOW)
        async with running(gecko, settings(tmp_path), assets=["XRP"]) as restarted:
            await until(lambda: restarted.records)
    assert vendor.values("XRP", Field.SUPPLY_2050) == [100, 90]
    assert restarted.values("XRP", Field.SUPPLY_2050) == [90]


def test_a_damaged_memory_of_stated_supplies_stops_the_start(tmp_path):
    (tmp_path / ".supply_2050.json").write_text("{")
    with pytest.raises(InputError, match=r"TRUEMARK_DROP_DIR.*move it away"):
        build(settings(tmp_path))
