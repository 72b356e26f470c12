"""A real NATS server, without the services."""

import json
import signal
import subprocess
from contextlib import asynccontextmanager, contextmanager

from tests.support.stack import eventually
from truemark.runtime.bus import Bus, provision
from truemark.settings import Settings
from truemark.stack.nats_server import USER, bound_url, nats_binary, write_config


@contextmanager
def nats_running(folder, stop=signal.SIGKILL, **server_options):
    """Yields the settings that reach it."""
    config = folder / "nats.conf"
    write_config(config, folder / "bus", "test")
    config.write_text(json.dumps(json.loads(config.read_text()) | server_options))
    with subprocess.Popen([nats_binary(), "-c", config], stderr=subprocess.DEVNULL) as server:
        try:
            url = eventually(lambda: bound_url(config, server.pid), "NATS")
            yield {"nats_url": url, "nats_user": USER, "nats_password": "test"}
        finally:
            server.send_signal(stop)


@asynccontextmanager
async def bare_bus(folder, stop=signal.SIGKILL):
    """With Truemark's streams, as oversight sees them."""
    with nats_running(folder, stop) as login:
        bus = Bus("oversight", Settings(**login))
        await bus.connect()
        await provision(bus)
        yield bus
        await bus.client.close()


def flip_byte(folder, stream, text):
    """Damage a stopped bus's storage, at the last place where a stream has this text."""
    blocks = sorted(folder.glob(f"bus/jetstream/*/streams/{stream}/msgs/*.blk"))
    block = [each for each in blocks if text in each.read_bytes()][-1]
    data = bytearray(block.read_bytes())
    data[data.rindex(text) + len(text) - 1] ^= 1
    block.write_bytes(data)
