"""The input log from its start: the archive, and then what only the bus has yet."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import aclosing
from math import inf

from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive
from truemark.errors import InputError
from truemark.runtime.bus import INPUT, Bus
from truemark.runtime.log_reader import follow, logged
from truemark.wire.entries import Logged

# A thread cannot be cancelled, so it gets this much at a time.
_BATCH_MESSAGES, _BATCH_BYTES = 200, 1024**2


class GapError(InputError):
    """The bus was trimmed beyond the archive's end, so it was trimmed behind another archive."""

    def __init__(self, after: int) -> None:
        super().__init__(f"neither the archive nor the bus has log position {after + 1}")


async def on_bus(bus: Bus, after: int, until: int | None = None) -> AsyncGenerator[Logged, None]:
    """By default up to the log's present head. It ends early where the bus was trimmed."""
    until = (await bus.state(INPUT)).last_seq if until is None else until
    async with aclosing(follow(bus, INPUT, after)) as messages:
        for position in range(after + 1, until + 1):
            if (message := logged(await anext(messages))).position != position:
                return
            yield message


async def archived_log(archive: Archive) -> LogSearch:
    return LogSearch(archive, (await asyncio.to_thread(archive.end)).position)


async def current_log(bus: Bus, archive: Archive, max_tail_bytes: float = inf) -> LogSearch:
    """The log as it stands, to be searched. What only the bus has is held in memory."""
    tried = None
    # The bus is trimmed only behind the archive, so after a gap the archive has grown.
    while (archived := (await asyncio.to_thread(archive.end)).position) != tried:
        head, tail, size = (await bus.state(INPUT)).last_seq, list[Logged](), 0
        async with aclosing(on_bus(bus, archived, head)) as messages:
            async for message in messages:
                tail.append(message)
                if (size := size + len(message.data)) > max_tail_bytes:
                    return LogSearch(archive, archived, tail)
        if archived + len(tail) >= head:
            return LogSearch(archive, archived, tail)
        tried = archived
    raise GapError(archived)


class WholeLog:
    """The log as it grows. `take` is given each message once, in order, off the event loop."""

    def __init__(
        self, bus: Bus, archive: Archive, take: Callable[[Logged], None], after: int = 0
    ) -> None:
        self._bus = bus
        self._archive = archive
        self._take = take
        self._has_read = False
        self.position = after

    async def read_on(self) -> None:
        """As far as the log reaches now."""
        until = (await self._bus.state(INPUT)).last_seq
        if self.position < until and not self._has_read:
            await self._from_archive(until)
        self._has_read = True
        while self.position < until:
            before = self.position
            await self._from_bus(until)
            if self.position < until:
                await self._from_archive(until)
            if self.position == before:
                raise GapError(before)

    async def _from_archive(self, until: int) -> None:
        messages = self._archive.messages(self.position)
        while await asyncio.to_thread(self._take_some, messages, until):
            pass

    async def _from_bus(self, until: int) -> None:
        async with aclosing(on_bus(self._bus, self.position, until)) as messages:
            async for message in messages:
                await asyncio.to_thread(self._take, message)
                self.position = message.position

    def _take_some(self, messages: Iterator[Logged], until: int) -> bool:
        """Whether there may be more."""
        size = 0
        for count, message in enumerate(messages, 1):
            self._take(message)
            self.position, size = message.position, size + len(message.data)
            if self.position == until or count == _BATCH_MESSAGES or size >= _BATCH_BYTES:
                return self.position < until
        return False
