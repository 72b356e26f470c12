"""Putting the log back on a bus that has lost it, from the last checkpoint on.

The bus then holds what trimming would have left: the steps' snapshots, every directive, the last
message on each subject, and all that follows the checkpoint.
"""

import asyncio
import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

from msgspec.structs import asdict
from nats.js import api

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.segments import Archive, DamagedError
from truemark.audit.memory import AuditMemory
from truemark.engine.log import SOURCE
from truemark.engine.stage import Stage
from truemark.errors import InputError
from truemark.record.checkpoints import last_checkpoint
from truemark.record.database import Database, persistently
from truemark.record.tables import checkpoints
from truemark.runtime.bus import INPUT, Bus, OvertakenError, retried
from truemark.runtime.log_reader import MOVED, RECEIVED
from truemark.runtime.snapshots import Snapshots
from truemark.signing.signed_checkpoint import Checkpoint
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.entries import Logged, subject_of
from truemark.wire.frames import Shard

# The newest checkpoint may still lack surveillance's state, or be damaged.
_CHECKPOINTS_TRIED = 8

_log = logging.getLogger(__name__)


async def rebuild_bus(bus: Bus, archive: Archive, database: Database, end: int) -> None:
    """Up to the archive's `end`. It is safe to repeat, and does nothing to a bus that is whole."""
    await _check_same_log(bus, archive, end)
    while await _last_position(bus) < end:
        with suppress(OvertakenError):
            await _begin_at_checkpoint(bus, archive, database, end)
            last = await _last_position(bus)
            _log.warning("rebuilding the bus", extra={"after": last, "until": end})
            messages = archive.messages(last)
            while batch := await asyncio.to_thread(list, islice(messages, 100)):
                for message in batch:
                    await _put_back(bus, message)


async def keep_surveillance(bus: Bus, archive: Archive, checkpoint: Checkpoint) -> None:
    """Store surveillance's next snapshot beside a checkpoint, which a rebuild needs too.

    It depends on the administrator's thresholds, and so is neither signed nor audited.
    """
    files = CheckpointFiles(archive.store)
    if await asyncio.to_thread(files.surveillance, checkpoint) is None:
        _, state = await Snapshots(bus, "oversight").load(Shard())
        end = await asyncio.to_thread(archive.end)
        if checkpoint.position <= Stage(state).progress.position <= end.position:
            await asyncio.to_thread(files.write_surveillance, checkpoint, state)


async def _begin_at_checkpoint(bus: Bus, archive: Archive, database: Database, end: int) -> None:
    """Where no checkpoint serves, the bus stays as it is, and gets the whole log."""
    last, until = await _last_position(bus), end
    for _ in range(_CHECKPOINTS_TRIED):
        try:
            found = await persistently(_last_within, database, last + 1, until)
            if found is None:
                return
            until = found.position - 1
            if await _begin_at(bus, archive, found, end):
                return
        except (CheckFailedError, DamagedError) as error:
            _log.warning("a checkpoint is passed over", extra={"error": str(error)})


def _last_within(database: Database, first: int, last: int) -> Checkpoint | None:
    with database.reading() as connection:
        return last_checkpoint(connection, checkpoints.c.position.between(first, last))


async def _begin_at(bus: Bus, archive: Archive, checkpoint: Checkpoint, end: int) -> bool:
    files, position = CheckpointFiles(archive.store), checkpoint.position
    watched = await asyncio.to_thread(files.surveillance, checkpoint)
    if watched is None or Stage(watched).progress.position > end:
        return False
    kept = await asyncio.to_thread(_kept_messages, archive, checkpoint)
    first, last = position - len(kept) + 1, await _last_position(bus)
    if last < first - 1:
        engine = await asyncio.to_thread(files.engine, checkpoint)
        for service, state in (asdict(engine) | {"oversight": watched}).items():
            await Snapshots(bus, service).save(Shard(), Stage(state).progress.position, 0, state)
        await bus.set_mark("trimmed", position)
        await retried(INPUT, partial(bus.jetstream.purge_stream, INPUT, first))
        last = await _last_position(bus)
    if last < first - 1 or await bus.mark("oversight", "trimmed") != position:
        # The bus is nearly there with the log's own messages.
        return True
    _log.warning("rebuilding the bus from a checkpoint", extra={"number": checkpoint.number})
    for place, message in list(enumerate(kept, first))[last - first + 1 :]:
        moved = {MOVED: str(message.position)} if place != message.position else {}
        await _put_back(bus, replace(message, position=place), moved)
    return True


def _kept_messages(archive: Archive, checkpoint: Checkpoint) -> list[Logged]:
    """In order. A stream can have no gap after its first message, so they will be moved up."""
    kept = AuditMemory.at(CheckpointFiles(archive.store), checkpoint).kept
    positions = sorted(position for each in kept.values() for position in each)
    return [next(archive.messages(position - 1)) for position in positions]


async def _put_back(bus: Bus, message: Logged, headers: dict[str, str] | None = None) -> None:
    sent = {
        RECEIVED: str(message.received),
        api.Header.EXPECTED_LAST_SEQUENCE.value: str(message.position - 1),
    }
    await bus.publish(INPUT, message.subject, message.data, sent | (headers or {}))


async def _last_position(bus: Bus) -> int:
    return (await bus.state(INPUT)).last_seq


async def _check_same_log(bus: Bus, archive: Archive, end: int) -> None:
    subject = subject_of("origin", SOURCE)
    on_bus = await bus.last(INPUT, subject)
    if on_bus is None or (on_bus.seq or 0) > end:
        return
    position = int((on_bus.headers or {}).get(MOVED, on_bus.seq or 1))
    archived = await asyncio.to_thread(next, archive.messages(position - 1))
    if (archived.subject, archived.data) != (subject, on_bus.data):
        raise InputError("the archive is of another log than the bus holds; give each its own")
