"""A real NATS server, without the services."""

import json
import subprocess
from contextlib import asynccontextmanager, contextmanager

from tests.support.stack import eventually
from truemark.runtime.bus import Bus, provision
from truemark.settings import Settings
from truemark.stack.nats_server import USER, bound_url, nats_binary, write_config


@contextmanager
def nats_running(folder, **server_options):
    """Yields the settings that reach it."""
    config = folder / "nats.conf"
    write_config(config, folder / "bus", "test")
    config.write_text(json.dumps(json.loads(config.read_text()) | server_options))
    with subprocess.Popen([nats_binary(), "-c", config], stderr=subprocess.DEVNULL) as server:
        try:
            url = eventually(lambda: bound_url(config, server.pid), "NATS")
            yield {"nats_url": url, "nats_user": USER, "nats_password": "test"}
        finally:
            server.kill()


@asynccontextmanager
async def bare_bus(folder):
    """With Truemark's streams, as oversight sees them."""
    with nats_running(folder) as login:
        bus = Bus("oversight", Settings(**login))
        await bus.connect()
        await provision(bus)
        yield bus
        await bus.client.close()
