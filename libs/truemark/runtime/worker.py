"""One shard of an engine step: load the last snapshot, and read on from its log position."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AsyncExitStack, aclosing
from typing import Any, ClassVar, Generic, TypeVar

from truemark.engine.clock import Stamp
from truemark.engine.log import SOURCE
from truemark.engine.stage import Owns, Snapshot, Stage
from truemark.runtime.bus import INPUT
from truemark.runtime.frames import FrameReader, FrameWriter
from truemark.runtime.reading import follow, logged
from truemark.runtime.resources import in_background
from truemark.runtime.service import Runtime, Service
from truemark.runtime.snapshots import Snapshots
from truemark.runtime.trimmed import keeping_up, restarting
from truemark.wire.entries import Logged, decode_entry, subject_of
from truemark.wire.frames import Frame, FrameChannel, Shard

_Stage = TypeVar("_Stage", bound=Stage)

_ALWAYS = ("origin", "clock", "rulebook", "directive", "restate")
_CLOCK = subject_of("clock", SOURCE)
_log = logging.getLogger(__name__)


class Worker(ABC, Generic[_Stage]):
    # The kinds of entry that it reads, besides those that every step does.
    kinds: ClassVar[tuple[str, ...]] = ()

    def __init__(self, runtime: Runtime, shard: Shard) -> None:
        self.runtime = runtime
        self.shard = shard
        self._resources = AsyncExitStack()

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> _Stage: ...

    @abstractmethod
    async def answer(self, stage: _Stage, stamp: Stamp, trace: Mapping[str, str]) -> None:
        """Answer one clock entry. `trace` is that entry's headers."""

    async def idle(self, stage: _Stage) -> None:
        """It has read all the data that there is, and no clock entry has followed yet."""

    def reader(self, channel: FrameChannel[Frame]) -> FrameReader[Frame]:
        reader = FrameReader(self.runtime.bus, channel)
        self._resources.push_async_callback(reader.aclose)
        return reader

    def writer(self, channel: FrameChannel[Frame]) -> FrameWriter[Frame]:
        return FrameWriter(self.runtime.bus, channel, self.shard)

    async def run(self) -> None:
        bus, snapshots = self.runtime.bus, Snapshots(self.runtime.bus, self.runtime.bus.service)
        frames, snapshot = await snapshots.load(self.shard)
        stage = await asyncio.to_thread(self.restore, snapshot)
        start = stage.progress.position
        _log.info("reading the log", extra={"shard": self.shard.index, "after": start})
        self.reached(start, stage.progress.clock, finished=stage.progress.final)
        subjects = [subject_of(kind, "*") for kind in (*_ALWAYS, *self.kinds)]
        wants = self.shard.owns if stage.shared_by == "asset" and self.shard.count > 1 else None
        saving: asyncio.Task[None] | None = None
        async with (
            self._resources,
            keeping_up(bus, start) as place,
            aclosing(follow(bus, INPUT, start, subjects)) as messages,
            asyncio.TaskGroup() as group,
        ):
            async for message in messages:
                entry = logged(message)
                place.note(entry.position)
                if entry.subject == _CLOCK:
                    # It is no work, and levels wait for it.
                    found = _read(stage, entry, wants)
                else:
                    found = await asyncio.to_thread(_read, stage, entry, wants)
                if isinstance(found, ValueError):
                    await bus.undecodable(INPUT, entry.position, found, entry.data)
                elif found is not None:
                    await place.check_gaps()
                    await self.answer(stage, found, message.headers or {})
                    place.position, frames = found.position, frames + 1
                    if found.clock.final or frames % self.runtime.settings.snapshot_every == 0:
                        # One is saved at a time, while the next clock entries are answered.
                        if saving is not None:
                            await saving
                        state = await in_background(stage.snapshot)
                        saving = group.create_task(
                            snapshots.save(self.shard, found.position, frames, state)
                        )
                        # Only the task holds it now, and frees it part by part.
                        del state
                        if found.clock.final:
                            await saving
                    self.reached(found.position, found.clock.time, finished=found.clock.final)
                elif not message.metadata.num_pending:
                    await self.idle(stage)

    def reached(self, position: int, clock: int, *, finished: bool) -> None:
        self.runtime.reached(position, clock, finished=finished)


def _read(stage: Stage, message: Logged, wants: Owns | None) -> Stamp | ValueError | None:
    try:
        entry = decode_entry(message, wants)
    except ValueError as error:
        return error
    return stage.read(message.position, entry)


class StepService(Service):
    """A service that is nothing but the shards of one step."""

    worker: ClassVar[type[Worker[Any]]]

    async def run(self) -> None:
        runtime = self.runtime
        await runtime.join()
        runtime.set_ready()
        await runtime.share(runtime.settings.shards, self._work)

    async def _work(self, shard: Shard) -> None:
        await restarting(lambda: self.worker(self.runtime, shard).run())
