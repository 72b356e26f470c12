"""What the simulator, a replay and live data share: each fills one log, and keeps its clock."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from hashlib import sha256
from typing import ClassVar

from msgspec.structs import replace
from prometheus_client import Counter, Gauge

from truemark.assets import builtin_assets, builtin_tags
from truemark.engine.clock import ENGINE_VERSION, Clock, Mode
from truemark.engine.instants import SECOND, floor_to
from truemark.engine.log import SOURCE, Body, Origin, numbered
from truemark.engine.rulebook import Rulebook, to_json
from truemark.rulebooks.released import as_first_released
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.membership import common_engine_version
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark.v1.status_service_pb2 import FeedHealth
from truemark_ingestion.batching import Record, batched, rows_in
from truemark_ingestion.settings import IngestionSettings

BUFFERED = Gauge("truemark_buffered_rows", "Rows that wait for the bus.")
_RECEIVED = Counter("truemark_received_rows", "Rows from sources.", ["source", "kind"])

# After a longer stop, the time that was missed gets closes and no ticks.
TICKS_CAUGHT_UP = 600 * SECOND

_Parts = Callable[[Sequence[Rulebook]], list[object]]


class Driver(ABC):
    """Fills the log from one kind of source, and writes its clock entries.

    Its constructor checks the options and the data, and may take a while.
    """

    mode: ClassVar[Mode]
    # Stands for all that must not change once the log has begun: as this release makes it, and as
    # the first one did from the same options.
    fingerprint: str
    first_fingerprint: str

    def __init__(self, runtime: Runtime, settings: IngestionSettings) -> None:
        self.runtime = runtime
        self.settings = settings
        # That of the log's last clock entry.
        self.engine_version = ENGINE_VERSION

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

    def set_fingerprints(self, rulebooks: Sequence[Rulebook], parts: _Parts) -> None:
        """`parts` gives all that the fingerprint covers, from the rulebooks."""
        self.fingerprint = _digest(parts(rulebooks))
        self.first_fingerprint = _digest(parts(list(map(as_first_released, rulebooks))))

    async def versioned(self, clock: Clock) -> Clock:
        """An older log keeps its engine version until all services have been upgraded."""
        if self.engine_version < ENGINE_VERSION:
            common = await common_engine_version(self.runtime.bus)
            self.engine_version = max(self.engine_version, common)
        return replace(clock, engine_version=self.engine_version)

    async def move_clock(self, log: LogWriter, clock: Clock) -> None:
        clock = await self.versioned(clock)
        with span("clock"):
            self.runtime.reached(await log.append(clock), clock.time)


def _digest(parts: object) -> str:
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
