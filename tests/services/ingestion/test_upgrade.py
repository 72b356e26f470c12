"""A log that the first release began carries on, and moves to today's engine once all can."""

import asyncio
from contextlib import suppress

import pytest

from tests.support.bus import nats_running
from tests.support.stack import PATIENCE
from truemark.engine.clock import ENGINE_VERSION, Clock
from truemark.runtime.bus import provision
from truemark.runtime.membership import HEARTBEAT_SECONDS
from truemark.runtime.service import Runtime
from truemark_ingestion.live.driver import Live
from truemark_ingestion.settings import IngestionSettings
from truemark_ingestion.simulator.driver import Simulator


# What commit c5cc590 gives with no options. A change to a built-in file has to keep these.
@pytest.mark.parametrize(
    ("driver", "released"),
    [
        (Simulator, "542d850609bb8fb063b1ce77571d1933147b92f3f510e649f565a8d4dcd5fe76"),
        (Live, "192c170a413cfd6b7501fc239ab84e6643c88cf24235026b3395695074afe7df"),
    ],
)
def test_the_same_options_are_recognised_though_the_built_in_files_have_changed(driver, released):
    runtime = Runtime("ingestion", {})
    assert driver(runtime, IngestionSettings()).first_fingerprint == released
    assert driver(runtime, IngestionSettings(prices="vendor")).first_fingerprint != released


async def test_the_clock_keeps_the_old_engine_version_while_one_old_replica_runs(tmp_path):
    async def old_replica():
        while True:
            await ingestion.bus.client.publish("truemark.peers.selection", b"here 0001-abcdef01")
            await asyncio.sleep(HEARTBEAT_SECONDS / 8)

    async def until(condition):
        async with asyncio.timeout(PATIENCE):
            while not await condition():  # noqa: ASYNC110
                await asyncio.sleep(0.05)

    async def version():
        return (await driver.versioned(Clock(1))).engine_version

    async def all_have_marked():
        return None not in [await ingestion.bus.mark(name, "engine") for name in names]

    names = "pricing", "selection", "calculation", "publication", "oversight"
    with nats_running(tmp_path) as login:
        environ = {f"TRUEMARK_{name.upper()}": value for name, value in login.items()}
        ingestion, *others = runtimes = [Runtime(name, environ) for name in ("ingestion", *names)]
        for runtime in runtimes:
            await runtime.connect()
        await provision(ingestion.bus)
        driver = Simulator(ingestion, IngestionSettings(indices=["BRP-USD"]))
        driver.engine_version = 0
        assert await version() == 0
        old = asyncio.create_task(old_replica())
        new = asyncio.gather(*(each.share(1, lambda _: asyncio.Event().wait()) for each in others))
        await until(all_have_marked)
        assert await version() == 0
        old.cancel()
        await until(version)
        assert await version() == ENGINE_VERSION
        new.cancel()
        with suppress(asyncio.CancelledError):
            await new
        for runtime in runtimes:
            await runtime.bus.client.close()
