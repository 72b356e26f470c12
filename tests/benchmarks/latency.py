"""From the clock entry that closes a window to its levels at a subscriber."""

import asyncio
import sqlite3
import time
from bisect import bisect_left
from contextlib import aclosing, closing
from itertools import pairwise
from math import ceil
from statistics import median

from tests.benchmarks.rig import rig
from tests.benchmarks.rows import SECONDS, memory, row
from truemark.engine.instants import MILLISECOND, SECOND
from truemark.engine.log import SOURCE
from truemark.runtime.bus import INPUT
from truemark.runtime.log_reader import follow, logged
from truemark.settings import SERVICES
from truemark.v1.index_service_pb2 import StreamLevelsRequest
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark.wire.entries import decode_entry, subject_of
from truemark.wire.frames import CHANNELS, decode_part
from truemark.wire.mapping import instant
from truemark_ingestion.driver import this_second

WARM_UP_SECONDS = 2
# A window closes at the first clock entry that is this far past its end.
GRACE = SECOND


async def on_bus(stack, stream, subjects=None):
    """The messages that a stream holds now, with the bus's own times."""
    last = (await stack.bus.last(stream, subjects or "truemark.>")).seq
    async with aclosing(follow(stack.bus, stream, 0, subjects and [subjects])) as messages:
        async for message in messages:
            yield (each := logged(message))
            if each.position == last:
                return


async def delays(indices, subscribers, seconds):
    """For each message that a subscriber got: the times of its clock entry, of the three frames
    that answered it, and of its arrival. Also the peaks of memory, and the size of a level."""
    async with rig(feed=(5000, indices)) as stack:
        arrivals = []

        async def subscribe():
            async with stack.endpoint.aio_channel() as channel:
                request = StreamLevelsRequest(batched=True)
                async for reply in IndexServiceStub(channel).StreamLevels(
                    request, metadata=stack.endpoint.metadata
                ):
                    arrivals.append((instant(reply.levels[-1].time) + GRACE, time.time_ns()))

        # Launching is a review of every index, and is not what is measured here.
        await stack.reach(1, "oversight")
        while await stack.lag("oversight") > 1:
            pass
        streams = [asyncio.create_task(subscribe()) for _ in range(subscribers)]
        # Each begins with the latest levels, which it has from the record.
        while len(arrivals) < subscribers:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        await asyncio.sleep(WARM_UP_SECONDS)
        first = this_second() + SECOND
        await asyncio.sleep(seconds + 1)
        await stack.lag("oversight")
        for stream in streams:
            assert not stream.done(), stream.exception()
            stream.cancel()
        peak = stack.megabytes("VmHWM")
        with closing(sqlite3.connect(stack.folder / "record.db")) as record:
            (size,) = record.execute("SELECT avg(length(workings)) FROM levels").fetchone()
        clocks = {m.position: m async for m in on_bus(stack, INPUT, subject_of("clock", SOURCE))}
        times = {position: [message.received] for position, message in clocks.items()}
        for channel in CHANNELS:
            parts = on_bus(stack, channel.stream)
            for position, at in {
                decode_part(m.data).position: m.received async for m in parts
            }.items():
                times.get(position, []).append(at)
    # A clock entry that comes late may stand for several seconds.
    steps = sorted((decode_entry(clocks[at]).body.time, each) for at, each in times.items())
    return (
        [
            [*steps[bisect_left(steps, (closed,))][1], arrived]
            for closed, arrived in arrivals
            if first <= closed < first + seconds * SECOND
        ],
        peak,
        size,
    )


def percentiles(samples):
    found = sorted((each[-1] - each[0]) / MILLISECOND for each in samples)
    p99 = found[ceil(len(found) * 0.99) - 1]
    steps = ", ".join(
        f"{name} {median(each[n + 1] - each[n] for each in samples) / MILLISECOND:,.0f}"
        for n, name in enumerate(SERVICES[1:-1])
    )
    slowest = pairwise(max(samples, key=lambda each: each[-1] - each[0]))
    worst = ", ".join(f"{(end - start) / MILLISECOND:,.0f}" for start, end in slowest)
    return p99, (
        f"p99 {p99:,.0f} ms of {len(found):,}; median {median(found):,.0f} ({steps}); "
        f"slowest {found[-1]:,.0f} ({worst})"
    )


async def latency():
    samples, peak, _ = await delays("each_second", subscribers=1, seconds=4 * SECONDS)
    p99, text = percentiles(samples)
    row("clock entry to subscriber, 5,000 trades a second", "p99 under 100 ms", text, p99 < 100)
    memory(f"memory in those {4 * SECONDS} s", peak)


async def fan_out():
    samples, peak, size = await delays("thousand", subscribers=100, seconds=2 * SECONDS)
    p99, text = percentiles(samples)
    row("the same with 1,000 indices and 100 subscribers", "p99 under 1 s", text, p99 < 1000)
    row("bytes of workings and proof for each of those levels", "", f"{size:,.0f}")
    memory(f"memory in those {2 * SECONDS} s", peak)
