"""Archiving the input log, and trimming the bus behind the archive."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import aclosing, suppress
from functools import partial
from typing import TypeVar

from prometheus_client import Gauge

from truemark.archive.segments import SEGMENT_BYTES, Archive, DamagedError, End, source_of
from truemark.engine.clock import Clock
from truemark.engine.log import SOURCE
from truemark.errors import InputError, UnavailableError, first_cause
from truemark.proposals import proposal_of
from truemark.record.database import Database
from truemark.record.head import anchor, anchored
from truemark.runtime.bus import INPUT, STEPS, Bus, retried
from truemark.runtime.log_reader import MOVED, follow, logged
from truemark.runtime.snapshots import Snapshots
from truemark.wire.entries import Logged, decode_entry, is_kept_whole, subject_of
from truemark.wire.frames import CHANNELS
from truemark_oversight.bus_rebuild import rebuild_bus

ARCHIVED = Gauge("truemark_archived_position", "The last log position in the archive.")

# Kubernetes and Compose give a service 30 s to stop.
_DRAIN_SECONDS = 20
_RETRY_SECONDS = 1
_OVERDUE_SECONDS = 30

# The bus keeps its input for this many more rounds of trimming, so that the archive's last
# segments can be written again. A fast replay would fill the disk, hence the limit in bytes.
_KEPT_ROUNDS, _KEPT_BYTES = 15, 256 * 1024**2

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


class _EndMovedError(Exception):
    """The archive does not end where this replica left it."""


class Archiver:
    """Copies the input log from the bus to the archive, a segment at a time.

    It can also put the log back on a bus that has lost it.
    """

    def __init__(
        self, bus: Bus, archive: Archive, database: Database, segment_seconds: float
    ) -> None:
        self._bus = bus
        self._archive = archive
        self._database = database
        self._anchored = 0
        self._segment_seconds = segment_seconds
        self._held: list[Logged] = []
        self._due = asyncio.Event()
        self.end = End()
        # When the archive was last brought up to date. None on a standby.
        self._written: float | None = None
        self._failure = ""

    def overdue(self) -> str:
        """Why a segment is overdue. Blank if none is."""
        seconds = time.monotonic() - (self._written or time.monotonic())
        if seconds < self._segment_seconds + _OVERDUE_SECONDS:
            return ""
        return (
            f"nothing has been archived for {seconds:.0f} s, so only the bus has the log after "
            f"position {self.end.position}: {self._failure or 'the store does not answer'}"
        )

    async def restore_bus(self) -> None:
        """Put back what the bus lacks of the archive."""
        self.end = await self._stored_end()
        await rebuild_bus(self._bus, self._archive, self._database, self.end.position)

    async def run(self) -> None:
        """When cancelled, it first archives all that the bus holds."""
        self._written = time.monotonic()
        try:
            while True:
                try:
                    await self._archive_from_end()
                except* _EndMovedError as group:
                    cause = str(first_cause(group))
                    _log.warning("going on from the archive's end", extra={"cause": cause})
        finally:
            self._written = None

    async def _archive_from_end(self) -> None:
        try:
            self.end, self._held = await self._stored_end(), []
            ARCHIVED.set(self.end.position)
            await self._report_lost_segments()
            await self._anchor(self.end)
            async with asyncio.TaskGroup() as group:
                group.create_task(self._collect(None))
                while True:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(self._segment_seconds):
                            await self._due.wait()
                    await self._flush()
        except asyncio.CancelledError:
            try:
                await asyncio.wait_for(self._drain(), _DRAIN_SECONDS)
            except (TimeoutError, _EndMovedError):
                _log.warning("stopping with part of the log only on the bus")
            raise

    async def _drain(self) -> None:
        # A write that was under way when the task was cancelled may still have finished.
        before, self.end = self.end, await self._stored_end()
        # If the archive has lost its end, what is held does not follow it.
        held = self._held if self.end.position >= before.position else []
        self._held = [message for message in held if message.position > self.end.position]
        try:
            async with asyncio.timeout(_DRAIN_SECONDS / 2 if self._bus.client.is_connected else 0):
                last = (await self._bus.state(INPUT)).last_seq
                if last > self._last_held():
                    await self._collect(last)
        except TimeoutError:
            _log.warning("the bus did not give the end of the log, so that is not archived")
        await self._flush()

    async def _collect(self, until: int | None) -> None:
        size = 0
        async with aclosing(follow(self._bus, INPUT, self._last_held())) as messages:
            async for each in messages:
                message, expected = logged(each), self._last_held() + 1
                # A rebuild moves the few messages that it keeps from before its checkpoint.
                if message.position != expected or MOVED in (each.headers or {}):
                    await self._check_end()
                    raise InputError(
                        f"the archive ends at log position {self.end.position}, and the bus no "
                        f"longer has position {expected}. Keep the bus's storage: it may be the "
                        "only copy of the later entries. Put the missing segments back, or put in "
                        "the archive's place that of a backup which reaches further, and the rest "
                        "is archived again from the bus"
                    )
                size = len(message.data) + (size if self._held else 0)
                self._held.append(message)
                if message.position == until:
                    return
                if until is None and (size >= SEGMENT_BYTES or _is_urgent(message)):
                    self._due.set()
                    while self._held:  # noqa: ASYNC110
                        await asyncio.sleep(0.01)

    async def _flush(self) -> None:
        self._due.clear()
        await self._check_end()
        end, messages = self.end, list(self._held)
        if messages:
            appended = await self._retrying(partial(self._archive.append, end, messages))
            if appended is None:
                raise _EndMovedError(f"another replica has archived position {end.position + 1}")
            end = appended
        await self._anchor(end)
        self.end, self._held = end, self._held[len(messages) :]
        self._written, self._failure = time.monotonic(), ""
        ARCHIVED.set(end.position)

    async def _check_end(self) -> None:
        """A segment that followed lost ones would hide the gap from every later start."""
        if (stored := (await self._stored_end()).position) != self.end.position:
            raise _EndMovedError(
                f"the archive ended at position {self.end.position}, and now ends at {stored}"
            )

    async def _stored_end(self) -> End:
        try:
            return await self._retrying(self._archive.end)
        except DamagedError as error:
            raise InputError(
                f"{error}. Keep the bus's storage, move that file out of the archive and start "
                "again: what the bus still has of it is then archived again"
            ) from None

    async def _report_lost_segments(self) -> None:
        with suppress(UnavailableError):
            if (reached := await asyncio.to_thread(anchored, self._database)) > self.end.position:
                _log.warning(
                    "the archive has lost its last segments, so archiving them again from the bus",
                    extra={"after": self.end.position, "until": reached},
                )

    async def _retrying(self, call: Callable[[], _T]) -> _T:
        """Wait for as long as the store is away. Meanwhile the bus keeps what is not archived."""
        while True:
            try:
                return await asyncio.to_thread(call)
            except UnavailableError as error:
                self._failure = str(error)
                _log.warning("waiting for the archive", extra={"error": str(error)})
                await asyncio.sleep(_RETRY_SECONDS)

    async def _anchor(self, end: End) -> None:
        """Archiving goes on while the database is away: a later anchor covers all before it."""
        try:
            if end.position != self._anchored:
                await asyncio.to_thread(anchor, self._database, end)
                self._anchored = end.position
        except UnavailableError as error:
            _log.warning("the archive's end is not anchored", extra={"error": str(error)})

    def _last_held(self) -> int:
        return self._held[-1].position if self._held else self.end.position


def _is_urgent(message: Logged) -> bool:
    """A replay's end, and what people have decided, are archived at once."""
    if proposal_of(source_of(message)) is not None:
        return True
    with suppress(ValueError):
        if message.subject == subject_of("clock", SOURCE):
            clock = decode_entry(message).body
            return isinstance(clock, Clock) and clock.final
    return False


class Trimmer:
    """Removes from the bus what the archive, the record and every snapshot have passed."""

    def __init__(self, bus: Bus, kept_rounds: int = _KEPT_ROUNDS) -> None:
        self._bus = bus
        # The position that nobody needed any more, at each of the last rounds.
        self._rounds: deque[int] = deque([0] * kept_rounds, maxlen=kept_rounds + 1)
        self._purged = 0
        # Each is a log position, and per stream a sequence up to which no frame is later than it.
        self._samples: deque[tuple[int, dict[str, int]]] = deque(maxlen=1000)

    async def trim(self, stored: int) -> None:
        """`stored` is the position that both the archive and the record have reached."""
        bus = self._bus
        ends = {each.stream: (await bus.state(each.stream)).last_seq for each in CHANNELS}
        log = await bus.state(INPUT)
        self._samples.append((log.last_seq, ends))
        snapshots = [await Snapshots(bus, step).position() for step in STEPS]
        safe = min(stored, *snapshots)
        if safe > (await bus.mark("oversight", "trimmed") or 0):
            await bus.set_mark("trimmed", safe)
        self._rounds.append(safe)
        if (until := safe if log.bytes > _KEPT_BYTES else min(self._rounds)) > self._purged:
            await self._purge(INPUT, until)
            self._purged = until
        ends = {}
        while self._samples and self._samples[0][0] <= safe:
            _, ends = self._samples.popleft()
        for stream, sequence in ends.items():
            await self._purge(stream, sequence)

    async def _purge(self, stream: str, until: int) -> None:
        """Each subject keeps its last message, from which its writer learns where to go on."""
        for subject in (await self._bus.state(stream, "truemark.>")).subjects or ():
            if is_kept_whole(subject):
                continue
            last = await self._bus.last(stream, subject)
            if last is not None and last.seq:
                before = min(until + 1, last.seq)
                purge = partial(self._bus.jetstream.purge_stream, stream, before, subject)
                # The server takes a sequence of 1 to mean everything.
                if before > 1:
                    await retried(stream, purge)
