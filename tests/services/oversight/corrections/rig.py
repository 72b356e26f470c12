"""Oversight's view of a real bus and a real archive, in the test's own process."""

from contextlib import asynccontextmanager

from tests.services.oversight.governance.rig import connected
from tests.support.bus import nats_running
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore
from truemark.record.database import Database
from truemark.runtime import whole_log
from truemark.runtime.bus import INPUT
from truemark.runtime.service import Runtime
from truemark.wire.entries import encode_entry, subject_of
from truemark_oversight.context import OversightContext


@asynccontextmanager
async def oversight_in(folder, store=None, max_payload=8 * 1024**2):
    with nats_running(folder, max_payload=max_payload) as login:
        runtime = Runtime("oversight", {f"TRUEMARK_{k.upper()}": v for k, v in login.items()})
        database = Database(f"sqlite:///{folder / 'record.db'}")
        database.migrate()
        oversight = OversightContext(
            runtime, database, Archive(store or FolderStore(folder / "archive")), None
        )
        async with connected(oversight):
            yield oversight


async def send(oversight, entries):
    for entry in entries:
        subject = subject_of(entry.kind, entry.source)
        await oversight.runtime.bus.publish(INPUT, subject, encode_entry(entry))


async def on_bus(oversight):
    return [message async for message in whole_log.on_bus(oversight.runtime.bus, 0)]
