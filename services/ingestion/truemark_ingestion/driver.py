"""What the simulator, a replay and live data share: each fills one log, and keeps its clock."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import ClassVar

from prometheus_client import Counter, Gauge

from truemark.assets import builtin_assets, builtin_tags
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import SECOND, floor_to
from truemark.engine.log import SOURCE, Body, Origin, numbered
from truemark.engine.rulebook import to_json
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark.v1.status_service_pb2 import FeedHealth
from truemark_ingestion.batching import Record, batched, rows_in
from truemark_ingestion.settings import IngestionSettings

BUFFERED = Gauge("truemark_buffered_rows", "Rows that wait for the bus.")
_RECEIVED = Counter("truemark_received_rows", "Rows from sources.", ["source", "kind"])

# After a longer stop, the time that was missed gets closes and no ticks.
TICKS_CAUGHT_UP = 600 * SECOND


class Driver(ABC):
    """Fills the log from one kind of source, and writes its clock entries.

    Its constructor checks the options and the data, and may take a while.
    """

    mode: ClassVar[Mode]
    # Stands for all that must not change once the log has begun.
    fingerprint: str

    def __init__(self, runtime: Runtime, settings: IngestionSettings) -> None:
        self.runtime = runtime
        self.settings = settings

    @abstractmethod
    async def run(self, origin: Origin, log: LogWriter, clock: int | None) -> None:
        """Carry on from the log's last clock entry, if it has one."""

    def feeds(self) -> Sequence[FeedHealth]:
        return ()

    def notes(self) -> Sequence[str]:
        return ()

    async def begin(self, log: LogWriter, origin: Origin, *more: Body) -> None:
        """Write the origin, the built-in assets and tags, and `more`, if the log lacks them."""
        for entry in numbered(SOURCE, [origin, builtin_assets(), builtin_tags(), *more]):
            await log.resume(entry)

    async def write(self, log: LogWriter, records: Iterable[Record]) -> None:
        for batch in await asyncio.to_thread(list, batched(records)):
            await log.append(batch)

    async def move_clock(self, log: LogWriter, clock: Clock) -> None:
        with span("clock"):
            self.runtime.reached(await log.append(clock), clock.time)


def digest(*parts: object) -> str:
    return sha256(to_json(parts).encode()).hexdigest()


def this_second() -> int:
    return floor_to(time.time_ns(), SECOND)


async def second_after(clock: int) -> int:
    """Wait until the wall clock is a whole second past the log's."""
    while (now := this_second()) <= clock:  # noqa: ASYNC110
        await asyncio.sleep(min((clock + SECOND - time.time_ns()) / SECOND, 1))
    return now


def count_received(source: str, record: Record) -> None:
    _RECEIVED.labels(source, type(record).__name__.lower()).inc(rows_in(record))
