"""The end of a running stack's log, which only its bus has yet."""

import asyncio
from contextlib import aclosing, suppress

from truemark.errors import InputError
from truemark.runtime.bus import Bus
from truemark.runtime.whole_log import on_bus
from truemark.settings import Settings
from truemark.stack import nats_server
from truemark.stack.home import Home
from truemark.wire.entries import Logged

# A call to the bus is repeated for as long as the bus is away.
_PATIENCE_SECONDS = 30


def unarchived(home: Home, after: int, until: int) -> list[Logged]:
    """The messages in (after, until]. Fewer, if the stack is starting or stopping."""
    if after >= until:
        return []
    try:
        url = home.running().address("nats", "nats")
    except InputError:
        return []
    login = Settings(nats_url=url, nats_user=nats_server.USER, nats_password=home.secret("nats"))
    return asyncio.run(_read(login, after, until))


async def _read(login: Settings, after: int, until: int) -> list[Logged]:
    bus, found = Bus("audit", login), []
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE_SECONDS):
            await bus.connect()
            try:
                async with aclosing(on_bus(bus, after, until)) as messages:
                    async for message in messages:
                        found.append(message)
            finally:
                await bus.client.close()
    return found
