"""NATS and the services, as separate processes."""

import asyncio
import json
import os
import sys
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path

from tests.support.process import Process
from tests.support.stack import TRUEMARK, eventually, free_port, metric_at
from truemark.client.connection import Endpoint, ask_status
from truemark.engine.instants import SECOND
from truemark.runtime.bus import Bus, provision, wait_until_open
from truemark.settings import SERVICES, Settings
from truemark.stack import nats_server
from truemark.wire.mapping import instant
from truemark_ingestion.driver import second_after, this_second

KEY = "benchmark"


class Rig:
    def __init__(self, folder, processes, bus):
        self.folder, self.processes, self.bus = folder, processes, bus

    def address(self, name, kind="grpc"):
        return json.loads(self.processes[name].address_file.read_text())[kind]

    def metric(self, name, metric, **labels):
        return metric_at(self.address(name, "metrics"), metric, **labels)

    @property
    def endpoint(self):
        return Endpoint(self.address("publication"), KEY)

    async def status(self, name="publication"):
        return await ask_status(self.address(name))

    async def reach(self, position, name="publication"):
        while (await self.status(name)).position < position:  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    async def lag(self, name):
        """How long a service takes to get to the next whole second's clock entry."""
        clock = await second_after(this_second())
        while instant((await self.status(name)).clock) < clock:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        return (time.time_ns() - clock) / SECOND

    def cpu_seconds(self):
        def of(process):
            fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()
            return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

        return {name: of(process) for name, process in self.processes.items()}

    def megabytes(self, measure="VmRSS"):
        def of(process):
            status = Path(f"/proc/{process.popen.pid}/status").read_text()
            return int(status.split(f"{measure}:")[1].split()[0]) // 1024

        return {name: of(process) for name, process in self.processes.items() if name != "nats"}


@asynccontextmanager
async def rig(services=SERVICES[1:], pricing=1, feed=None, home=None):
    """With a `feed`, which is a rate and the name of some indices, ingestion runs too.

    With a `home`, it runs on that folder's record, archive, keys and bus.
    """
    with tempfile.TemporaryDirectory(prefix="truemark-bench-") as name:
        folder, port = home or Path(name), free_port()
        nats_server.write_config(folder / "nats.conf", folder / "bus", KEY, port)
        login = {
            "nats_url": f"nats://127.0.0.1:{port}",
            "nats_user": nats_server.USER,
            "nats_password": KEY,
        }
        settings = login | {
            "database_url": f"sqlite:///{folder}/record.db",
            "archive": f"{folder}/archive",
            "signing_keys": f"{folder}/keys",
            "local_key": KEY,
            # The bus's times of its messages are read after the run.
            "trim_seconds": "3600",
        }
        environ = {f"TRUEMARK_{key.upper()}": value for key, value in settings.items()}
        processes = {
            "nats": Process(folder, "nats", [nats_server.nats_binary(), "-c", folder / "nats.conf"])
        }
        bus = Bus("ingestion", Settings(**login))
        try:
            for service in services:
                count = pricing if service == "pricing" else 1
                for name in [service, *(f"{service}-{n + 1}" for n in range(1, count))]:
                    own = environ | {"TRUEMARK_SHARDS": str(count)}
                    processes[name] = Process(folder, name, [TRUEMARK, "serve", service], own)
            await bus.connect()
            await (wait_until_open(bus) if services else provision(bus))
            for process in list(processes.values())[1:]:
                await asyncio.to_thread(eventually, process.is_ready)
            if feed:
                command = [sys.executable, "-m", "tests.benchmarks.ingestion", *map(str, feed)]
                live = environ | {"TRUEMARK_SOURCE": "live"}
                processes["ingestion"] = Process(folder, "ingestion", command, live)
                await asyncio.to_thread(eventually, processes["ingestion"].is_ready)
            yield Rig(folder, processes, bus)
        finally:
            await bus.client.close()
            for process in processes.values():
                process.end()
