"""The archiver, on a real bus and with its archive in S3."""

import asyncio

from tests.services.oversight.corrections.rig import on_bus, oversight_in, send
from tests.support import logs
from tests.support.baskets import day
from tests.support.buckets import aimed_at, new_bucket, serving_s3
from tests.support.sources import until
from tests.support.stack import free_port
from truemark.archive.store import open_store
from truemark.engine.log import Entry
from truemark_oversight.retention import Archiver


async def test_a_decision_is_archived_at_once_or_as_soon_as_the_store_is_back(tmp_path, caplog):
    port, decision = free_port(), logs.event("freeze", day(2))
    with aimed_at(port):
        with serving_s3(port):
            store = open_store(new_bucket())
        async with oversight_in(tmp_path, store) as oversight:
            archiver = Archiver(oversight.runtime.bus, oversight.archive, oversight.database, 3600)
            task = asyncio.create_task(archiver.run())
            await send(
                oversight, [*logs.entries([logs.clock(day(1))]), Entry("proposal-1", 0, decision)]
            )
            await until(lambda: "waiting for the archive" in caplog.text)
            with serving_s3(port):
                await until(lambda: archiver.end.position == 3)
                assert list(oversight.archive.messages()) == await on_bus(oversight)
                task.cancel()
                await asyncio.wait([task])
