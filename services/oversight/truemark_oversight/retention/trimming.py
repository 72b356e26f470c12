"""Trimming the bus, only behind the archive, the record and every snapshot."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial

from truemark.runtime.bus import INPUT, Bus, retried
from truemark.runtime.snapshots import Snapshots
from truemark.runtime.streams import STEPS
from truemark.wire.entries import subject_of
from truemark.wire.frames import CHANNELS

# Live ingestion has no snapshot, and learns from these which feeds are needed.
_DIRECTIVES = subject_of("directive", "*").removesuffix("*")


class Trimmer:
    def __init__(self, bus: Bus, kept_elsewhere: Callable[[], Awaitable[int]]) -> None:
        """`kept_elsewhere` is the position that both the archive and the record have reached."""
        self._bus = bus
        self._kept_elsewhere = kept_elsewhere
        # Each is a log position, and per stream a sequence up to which no frame is later than it.
        self._samples: deque[tuple[int, dict[str, int]]] = deque(maxlen=1000)

    async def run(self, every: float) -> None:
        while True:
            await asyncio.sleep(every)
            await self.trim()

    async def trim(self) -> None:
        bus = self._bus
        ends = {each.stream: (await bus.state(each.stream)).last_seq for each in CHANNELS}
        self._samples.append(((await bus.state(INPUT)).last_seq, ends))
        snapshots = [await Snapshots(bus, step).position() for step in STEPS]
        safe = min(await self._kept_elsewhere(), *snapshots)
        if safe <= (await bus.mark("oversight", "trimmed") or 0):
            return
        await bus.set_mark("trimmed", safe)
        await self._purge(INPUT, safe)
        ends = {}
        while self._samples and self._samples[0][0] <= safe:
            _, ends = self._samples.popleft()
        for stream, sequence in ends.items():
            await self._purge(stream, sequence)

    async def _purge(self, stream: str, until: int) -> None:
        """Each subject keeps its last message, from which its writer learns where to go on."""
        for subject in (await self._bus.state(stream, "truemark.>")).subjects or ():
            if subject.startswith(_DIRECTIVES):
                continue
            last = await self._bus.last(stream, subject)
            if last is not None and last.seq:
                before = min(until + 1, last.seq)
                purge = partial(self._bus.jetstream.purge_stream, stream, before, subject)
                # The server takes a sequence of 1 to mean everything.
                if before > 1:
                    await retried(stream, purge)
