"""Auditing each new stretch of the log, which ends in a checkpoint.

The audit runs in a process of its own, this module, so that it never holds up the archive.
"""

import asyncio
import logging
import os
import sys
import threading
from collections.abc import Awaitable, Callable

from prometheus_client import Gauge

from truemark.archive.segments import Archive
from truemark.archive.store import open_store
from truemark.audit.checkpointing import archive_signatures, due_position, make_checkpoints
from truemark.backoff import Backoff
from truemark.engine.instants import SECOND, rfc3339
from truemark.errors import InputError, UnavailableError
from truemark.record.checkpoints import last_checkpoint
from truemark.record.database import Database, persistently
from truemark.runtime.bus import Bus
from truemark.signing.signed_checkpoint import Checkpoint
from truemark.signing.signed_level import CheckFailedError
from truemark_oversight.bus_rebuild import keep_surveillance
from truemark_oversight.surveillance.cases import Incident, record_incidents

CLOCK = Gauge("truemark_checkpoint_clock_seconds", "The log's clock at the last checkpoint.")

_ROUND_SECONDS = 60
_CHECK_FAILED = 3

_log = logging.getLogger(__name__)


async def keep_checkpointing(bus: Bus, database: Database, archive: Archive, seconds: int) -> None:
    """No checkpoint follows a stretch that fails its audit, until the cause is mended."""
    archived = 0

    async def make() -> None:
        if await asyncio.to_thread(due_position, database, archive, seconds * SECOND):
            await _audit_apart(seconds)

    async def complete() -> None:
        nonlocal archived
        archived = await asyncio.to_thread(archive_signatures, database, archive, archived)
        if last := await persistently(database.read, last_checkpoint):
            CLOCK.set(last.clock / SECOND)
            await keep_surveillance(bus, archive, last)

    try:
        # Apart, since a first pass over an old home can take days.
        async with asyncio.TaskGroup() as group:
            for work in (make, complete):
                group.create_task(_repeat(work, database, min(seconds, _ROUND_SECONDS)))
    finally:
        CLOCK.set(0)


async def _repeat(work: Callable[[], Awaitable[None]], database: Database, pause: int) -> None:
    backoff = Backoff(pause, 60 * pause)
    while True:
        await asyncio.sleep(backoff.next_delay())
        try:
            await work()
            backoff.reset()
        except CheckFailedError as error:
            await persistently(_open_case, database, str(error))
        except (InputError, UnavailableError) as error:
            _log.warning("a checkpoint could not be stored", extra={"error": str(error)})


async def _audit_apart(seconds: int) -> None:
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-m", __name__, str(seconds), stdin=pipe, stdout=pipe, stderr=pipe
    )
    assert child.stdout is not None
    assert child.stderr is not None
    errors = asyncio.ensure_future(child.stderr.read())
    try:
        async for line in child.stdout:
            number, digest = line.decode().split()
            _log.info("made a checkpoint", extra={"number": number, "digest": digest})
        status, said = await child.wait(), (await errors).decode(errors="replace").strip()
    finally:
        errors.cancel()
        if child.returncode is None:
            child.kill()
    if status == _CHECK_FAILED:
        raise CheckFailedError(said)
    if status:
        raise UnavailableError(said or f"the audit's process ended with status {status}")


def _last(database: Database) -> Checkpoint | None:
    with database.reading() as connection:
        try:
            return last_checkpoint(connection)
        except CheckFailedError:
            return None


def _open_case(database: Database, cause: str) -> None:
    """One for each stretch, however often it is tried."""
    _log.error("the audit failed", extra={"error": cause})
    last = _last(database)
    subject = f"checkpoint {last.number + 1 if last else 1}"
    since = f"since {rfc3339(last.clock)}" if last else "from its start"
    summary = f"the audit of the log {since} failed: {cause}"
    record_incidents(
        database, [Incident("audit_failed", subject, last.clock if last else 0, summary)]
    )


def _main(seconds: int) -> int:
    # Its input ends when oversight does, even if that is killed.
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
    database = Database(os.environ["TRUEMARK_DATABASE_URL"])
    archive = Archive(open_store(os.environ["TRUEMARK_ARCHIVE"]))
    try:
        for each in make_checkpoints(database, archive, seconds * SECOND):
            print(each.number, each.digest, flush=True)
    except (CheckFailedError, InputError, UnavailableError) as error:
        print(error, file=sys.stderr)
        return _CHECK_FAILED if isinstance(error, CheckFailedError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(_main(int(sys.argv[1])))
