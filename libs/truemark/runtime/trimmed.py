"""A reader that was paused may find that the bus was trimmed past it. It must not read on.

Oversight marks a position before it trims up to it, so a check after reading is enough.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from truemark.errors import InputError, first_cause
from truemark.runtime.bus import Bus

_WATCH_SECONDS = 2

_log = logging.getLogger(__name__)


class LeftBehindError(Exception):
    """What the reader needs next is no longer on the bus."""


class ReadPosition:
    """Where a reader is in the log, to check that nothing it needs was trimmed."""

    def __init__(self, bus: Bus, position: int) -> None:
        self._bus = bus
        # The last clock entry that the reader has dealt with.
        self.position = position
        self._last_read, self._has_gap = position, False

    def note(self, position: int) -> None:
        """Call this for each message that is read from the log."""
        self._has_gap |= position != self._last_read + 1
        self._last_read = position

    async def check_gaps(self) -> None:
        """A reader that has had every position has missed nothing, and need not ask."""
        if self._has_gap:
            await self.check()
            self._has_gap = False

    async def check(self) -> None:
        position = self.position
        trimmed = await self._bus.mark("oversight", "trimmed") or 0
        if position < trimmed:
            raise LeftBehindError(f"it is at log position {position}; the bus begins at {trimmed}")

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            await self.check()


@asynccontextmanager
async def keeping_up(bus: Bus, position: int) -> AsyncIterator[ReadPosition]:
    """Raises LeftBehindError in a reader that waits for what has been trimmed."""
    place = ReadPosition(bus, position)
    await place.check()
    async with asyncio.TaskGroup() as group:
        watch = group.create_task(place.watch())
        yield place
        watch.cancel()


async def restarting(read: Callable[[], Awaitable[None]]) -> None:
    """Run `read` again whenever it is left behind. Twice at one position is fatal."""
    causes: list[str] = []
    while True:
        try:
            return await read()
        except* LeftBehindError as group:
            causes = [*causes[-1:], str(first_cause(group))]
        if causes == [causes[0]] * 2:
            raise InputError(
                f"the saved state is older than the bus: {causes[0]}. Stop all services and "
                "delete the bus's storage, and oversight will rebuild it from the archive"
            )
        _log.warning("left behind, so starting again", extra={"cause": causes[-1]})
