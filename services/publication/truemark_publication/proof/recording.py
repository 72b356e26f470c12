"""From calculation's frames to the record. Every replica tries; the first one's write counts."""

import collections
import time
from collections.abc import Callable
from contextlib import aclosing
from functools import partial

from prometheus_client import Counter, Histogram

from truemark.engine.clock import Mode
from truemark.engine.instants import SECOND
from truemark.engine.results import LevelFrame
from truemark.record.database import Database, persistently
from truemark.record.head import read_head
from truemark.record.writer import record_frame
from truemark.runtime import metrics
from truemark.runtime.frames import FrameReader
from truemark.runtime.origin import wait_for_origin
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark.runtime.trimmed import keeping_up
from truemark.signing.keys import Keyring
from truemark.wire.frames import LEVELS

PUBLISHED = Counter("truemark_published_levels", "Levels written to the record.", ["status"])
DELAY = Histogram(
    "truemark_publication_delay_seconds",
    "From the clock entry that completes a level to the level being in the record.",
    buckets=(0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60),
)


async def record_levels(
    runtime: Runtime, database: Database, keyring: Keyring, announce: Callable[[LevelFrame], None]
) -> None:
    """`announce` hears of each frame once it is in the record."""
    head = await persistently(partial(read_head, database))
    runtime.reached(head.position, head.clock, finished=head.final)
    origin = await wait_for_origin(runtime.bus)
    head.check_log(origin.log_id, origin.mode)
    async with (
        keeping_up(runtime.bus, head.position) as place,
        aclosing(FrameReader(runtime.bus, LEVELS)) as frames,
    ):
        while True:
            frame = await frames.after(place.position)
            stamp = frame.stamp
            with (
                span("publish", frames.headers, position=stamp.position),
                metrics.FRAME_SECONDS.time(),
            ):
                if await persistently(partial(record_frame, database, frame, keyring)):
                    _count(frame)
                announce(frame)
            place.position = stamp.position
            runtime.reached(stamp.position, stamp.clock.time, finished=stamp.clock.final)


def _count(frame: LevelFrame) -> None:
    for status, count in collections.Counter(level.status for level in frame.levels).items():
        PUBLISHED.labels(status.value).inc(count)
    if frame.levels and frame.stamp.mode is not Mode.REPLAY:
        DELAY.observe((time.time_ns() - frame.stamp.clock.time) / SECOND)
