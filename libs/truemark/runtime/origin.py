"""What the last message on a subject says of the log: its origin and its clock."""

import asyncio

from truemark.engine.clock import Clock
from truemark.engine.instants import LATEST
from truemark.engine.log import SOURCE, Body, Origin
from truemark.runtime.bus import INPUT, Bus
from truemark.wire.entries import Logged, decode_entry, subject_of


async def read_origin(bus: Bus) -> Origin | None:
    body = await _last(bus, subject_of("origin", SOURCE))
    return body if isinstance(body, Origin) else None


async def read_clock(bus: Bus) -> Clock | None:
    body = await _last(bus, subject_of("clock", SOURCE))
    return body if isinstance(body, Clock) else None


async def wait_for_origin(bus: Bus) -> Origin:
    while (origin := await read_origin(bus)) is None:  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    return origin


async def _last(bus: Bus, subject: str) -> Body | None:
    """Trimming always leaves the last message on each subject."""
    if (message := await bus.last(INPUT, subject)) is None:
        return None
    try:
        return decode_entry(Logged(message.seq or 0, LATEST, subject, message.data or b"")).body
    except ValueError:
        return None
