import asyncio
import os
import sys
from contextlib import aclosing
from random import Random

import pytest

from tests.support import logs
from tests.support.bus import bare_bus
from truemark.engine.clock import Clock
from truemark.engine.log import Entry, Progress
from truemark.errors import InputError
from truemark.runtime.bus import INPUT, OvertakenError, retried
from truemark.runtime.log_reader import (
    LeftBehindError,
    ReadPosition,
    follow,
    keeping_up,
    logged,
    restarting,
)
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.resources import in_background
from truemark.runtime.snapshots import Snapshots
from truemark.wire.entries import decode_entry
from truemark.wire.frames import Shard


@pytest.fixture
async def bus(tmp_path):
    async with bare_bus(tmp_path) as bus:
        yield bus


async def admitted(bus):
    """The prices of the trades that a step would take from the log."""
    progress, last, prices = Progress(), (await bus.state(INPUT)).last_seq, []
    async with aclosing(follow(bus, INPUT, 0)) as messages:
        while progress.position < last:
            message = logged(await anext(messages))
            if progress.admit(message.position, entry := decode_entry(message)):
                prices += entry.body.markets[0].prices
    return prices


async def test_new_data_is_not_taken_for_a_copy_after_an_old_entry_was_sent_again(bus):
    writer = LogWriter(bus, "feed")
    for price in (1, 2, 3):
        await writer.append(logs.trade(0, price))
    first = await bus.jetstream.get_msg(INPUT, 1)
    await bus.publish(INPUT, first.subject, first.data)
    with pytest.raises(OvertakenError):
        await writer.append(logs.trade(0, 4))
    await writer.append(logs.trade(0, 4))
    await LogWriter(bus, "feed").append(logs.trade(0, 5))
    assert await admitted(bus) == [1, 2, 3, 4, 5]


async def test_a_numbered_entry_is_written_once_whoever_tries(bus):
    entries = [Entry("files", offset, logs.trade(0, offset + 1)) for offset in range(3)]
    for count, expected in ((2, [True, True]), (3, [False, False, True])):
        writer = LogWriter(bus, "files")
        assert [await writer.resume(entry) for entry in entries[:count]] == expected
    assert (await bus.state(INPUT)).last_seq == 3


async def test_a_reader_whose_consumer_is_deleted_goes_on_without_a_gap(bus):
    writer = LogWriter(bus, "feed")
    await writer.append(Clock(1))
    async with aclosing(follow(bus, INPUT, 0)) as messages:
        assert logged(await anext(messages)).position == 1
        for consumer in await bus.jetstream.consumers_info(INPUT):
            await bus.jetstream.delete_consumer(INPUT, consumer.name)
        await writer.append(Clock(2))
        assert logged(await anext(messages)).position == 2


async def test_only_a_snapshot_that_every_shard_has_saved_counts(bus):
    snapshots, (left, right) = Snapshots(bus, "pricing"), (Shard(0, 2), Shard(1, 2))
    await snapshots.save(left, 10, 1, {"asset/A": b"a10"})
    assert await snapshots.load(left) == (0, {})
    await snapshots.save(right, 10, 1, {"asset/B": b"b10"})
    for position in (20, 30, 40):
        await snapshots.save(left, position, position // 10, {"asset/A": b"later"})
    assert await snapshots.load(left) == (1, {"asset/A": b"a10"})
    assert await snapshots.load(Shard(2, 3)) == (1, {"asset/A": b"a10", "asset/B": b"b10"})
    await snapshots.save(right, 40, 4, {"asset/B": b"b40"})
    assert await snapshots.load(Shard()) == (4, {"asset/A": b"later", "asset/B": b"b40"})
    assert await snapshots.position() == 10


async def test_a_snapshot_of_many_chunks_comes_back_whole(bus):
    dice, snapshots = Random(1), Snapshots(bus, "pricing")
    state = {f"asset/{size}": dice.randbytes(size) for size in (0, 5, 524_288, 1_200_000, 70_000)}
    await snapshots.save(Shard(), 10, 3, state)
    assert await snapshots.load(Shard()) == (3, state)
    assert len(state) == 5


async def test_a_reader_that_the_bus_was_trimmed_past_starts_again_from_its_snapshot(bus):
    starts = [5, 20]

    async def read():
        async with keeping_up(bus, starts.pop(0)):
            if starts:
                await bus.set_mark("trimmed", 10)
                await asyncio.Event().wait()

    await restarting(read)
    assert starts == []


async def test_a_gap_in_the_positions_is_checked_against_the_trimming(bus):
    await bus.set_mark("trimmed", 10)
    place = ReadPosition(bus, 5)
    place.note(6)
    await place.check_gaps()
    place.note(11)
    place.note(12)
    with pytest.raises(LeftBehindError):
        await place.check_gaps()


async def test_a_snapshot_older_than_the_bus_stops_the_service(bus):
    async def read():
        async with keeping_up(bus, 5):
            pass

    await bus.set_mark("trimmed", 10)
    with pytest.raises(InputError, match="at log position 5; the bus begins at 10"):
        await restarting(read)


async def test_a_cancellation_that_meets_a_reply_is_not_lost():
    reply = asyncio.get_running_loop().create_future()
    asked = asyncio.Event()

    async def ask():
        asked.set()
        return await asyncio.wait_for(reply, 60)

    task = asyncio.create_task(retried("asking", ask))
    await asked.wait()
    reply.set_result("answer")
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives a thread its own priority")
async def test_background_work_has_a_low_priority_and_the_event_loop_keeps_its_own():
    before = os.nice(0)
    assert await in_background(lambda: os.nice(0)) == min(before + 5, 19)
    assert os.nice(0) == before
