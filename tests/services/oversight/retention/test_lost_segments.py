"""An archive that loses its last segments gets them again from the bus."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from tests.services.oversight.corrections.rig import on_bus, oversight_in, send
from tests.support import logs
from tests.support.baskets import day
from tests.support.sources import until
from truemark.engine.log import Entry
from truemark.errors import InputError, first_cause
from truemark.runtime.bus import INPUT, STEPS
from truemark.runtime.snapshots import Snapshots
from truemark.wire.frames import Shard
from truemark_oversight import retention
from truemark_oversight.retention import Archiver, Trimmer


@pytest.fixture
async def oversight(tmp_path):
    """Its archive has four segments of one entry each, and every snapshot is past them."""
    async with oversight_in(tmp_path) as oversight:
        async with archiving(oversight) as archiver:
            for number in (1, 2, 3, 4):
                await log_one(oversight, archiver, number)
        for step in STEPS:
            for position in (4, 5):
                await Snapshots(oversight.runtime.bus, step).save(Shard(), position, 1, {})
        yield oversight


def new_archiver(oversight):
    return Archiver(oversight.runtime.bus, oversight.archive, oversight.database, 0.05)


@asynccontextmanager
async def archiving(oversight):
    archiver = new_archiver(oversight)
    task = asyncio.create_task(archiver.run())
    yield archiver
    assert not task.done()
    task.cancel()
    await asyncio.wait([task])


async def log_one(oversight, archiver, number):
    await send(oversight, [Entry("test", number, logs.clock(day(number)))])
    await until(lambda: archiver.end.position == number)


def segments(folder):
    return sorted(folder.glob("archive/input/*/*.parquet"))


async def refusal(oversight):
    with pytest.raises((InputError, ExceptionGroup)) as raised:
        await new_archiver(oversight).run()
    error = first_cause(raised.value)
    assert isinstance(error, InputError)
    return str(error)


async def test_the_bus_keeps_them_through_some_rounds_of_trimming(oversight, tmp_path, caplog):
    bus, whole = oversight.runtime.bus, await on_bus(oversight)
    trimmer = Trimmer(bus, kept_rounds=2)
    for _ in range(2):
        await trimmer.trim(4)
    for path in segments(tmp_path)[1:]:
        path.unlink()
    async with archiving(oversight) as archiver:
        await until(lambda: archiver.end.position == 4)
    assert list(oversight.archive.messages()) == whole
    assert "archiving them again from the bus" in caplog.text
    await trimmer.trim(4)
    assert (await bus.state(INPUT)).messages == 1


async def test_a_loss_under_a_running_archiver_leaves_no_gap(oversight, tmp_path):
    async with archiving(oversight) as archiver:
        await log_one(oversight, archiver, 5)
        for path in segments(tmp_path)[2:]:
            path.unlink()
        await log_one(oversight, archiver, 6)
    assert list(oversight.archive.messages()) == await on_bus(oversight)


async def test_what_the_bus_has_lost_too_is_asked_for_and_the_bus_is_kept(oversight, tmp_path):
    await Trimmer(oversight.runtime.bus, kept_rounds=0).trim(2)
    second, *later = segments(tmp_path)[1:]
    second.rename(tmp_path / "copy")
    for path in later:
        path.unlink()
    said = await refusal(oversight)
    assert "ends at log position 1, and the bus no longer has position 2. Keep the bus" in said
    (tmp_path / "copy").rename(second)
    async with archiving(oversight) as archiver:
        await until(lambda: archiver.end.position == 4)
    assert [each.position for each in oversight.archive.messages()] == [1, 2, 3, 4]


async def test_a_last_segment_that_is_cut_short_is_named_with_the_way_back(oversight, tmp_path):
    last = segments(tmp_path)[-1]
    last.write_bytes(last.read_bytes()[:-9])
    said = await refusal(oversight)
    assert last.name in said
    assert "move that file out of the archive" in said


async def test_an_archive_that_cannot_be_written_is_reported(oversight, tmp_path, monkeypatch):
    monkeypatch.setattr(retention, "_OVERDUE_SECONDS", 1)
    (tmp_path / "archive").rename(tmp_path / "away")
    (tmp_path / "archive").touch()
    async with archiving(oversight) as archiver:
        await until(lambda: "cannot be written: Not a directory" in archiver.overdue())
        (tmp_path / "archive").unlink()
        await until(lambda: archiver.end.position == 4)
        assert archiver.overdue() == ""
