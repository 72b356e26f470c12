"""Running one shard of an engine step: load the last snapshot, and read on from its position.

A level waits only for `answer`. A snapshot is encoded after its frame has been sent, and is
compressed and uploaded while the next clock entries are answered.
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AsyncExitStack, aclosing
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from truemark.engine.clock import Mode, Stamp
from truemark.engine.log import SOURCE
from truemark.engine.stage import Owns, Snapshot, Stage
from truemark.runtime.backlog import Backlog
from truemark.runtime.bus import INPUT
from truemark.runtime.frames import FrameReader, FrameWriter
from truemark.runtime.log_reader import follow, keeping_up, logged, restarting
from truemark.runtime.resources import in_background
from truemark.runtime.service import Runtime, Service
from truemark.runtime.snapshots import Snapshots
from truemark.wire.entries import Logged, decode_entry, subject_of
from truemark.wire.frames import Frame, FrameChannel, Shard

_Stage = TypeVar("_Stage", bound=Stage)

_ALWAYS = ("origin", "clock", "rulebook", "directive", "restate")
_CLOCK = subject_of("clock", SOURCE)
_log = logging.getLogger(__name__)


class Worker(ABC, Generic[_Stage]):
    """Feeds the log to one shard of an engine stage, and keeps its snapshots."""

    # The kinds of entry that it reads, besides those that every step does.
    kinds: ClassVar[tuple[str, ...]] = ()

    def __init__(self, runtime: Runtime, shard: Shard) -> None:
        self.runtime = runtime
        self.shard = shard
        self._resources = AsyncExitStack()
        self._snapshots = Snapshots(runtime.bus, runtime.bus.service)
        self._saving: asyncio.Task[None] | None = None
        # How many clock entries have been answered since the log began.
        self._frames = 0

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> _Stage:
        """Make the stage from a snapshot, which is empty at the start of the log."""

    @abstractmethod
    async def answer(self, stage: _Stage, stamp: Stamp, trace: Mapping[str, str]) -> None:
        """Answer one clock entry. `trace` is that entry's headers."""

    async def idle(self, stage: _Stage) -> None:
        """Called when all the data so far is read, and no clock entry has followed yet."""

    def reader(self, channel: FrameChannel[Frame]) -> FrameReader[Frame]:
        reader = FrameReader(self.runtime.bus, channel)
        self._resources.push_async_callback(reader.aclose)
        return reader

    def writer(self, channel: FrameChannel[Frame]) -> FrameWriter[Frame]:
        return FrameWriter(self.runtime.bus, channel, self.shard)

    async def run(self) -> None:
        with self.runtime.reading() as backlog:
            backlog.is_loading = True
            stage = await self._load()
            backlog.is_loading = False
            await self._follow(stage, backlog)

    async def _load(self) -> _Stage:
        self._frames, snapshot = await self._snapshots.load(self.shard)
        if self._snapshots.warning:
            self.runtime.warnings["snapshot"] = self._snapshots.warning
        return await asyncio.to_thread(self.restore, snapshot)

    async def _follow(self, stage: _Stage, backlog: Backlog) -> None:
        bus, reached = self.runtime.bus, self.runtime.reached
        start = stage.progress.position
        _log.info("reading the log", extra={"shard": self.shard.index, "after": start})
        reached(start, stage.progress.clock, finished=stage.progress.final)
        subjects = [subject_of(kind, "*") for kind in (*_ALWAYS, *self.kinds)]
        async with (
            self._resources,
            keeping_up(bus, start) as place,
            aclosing(follow(bus, INPUT, start, subjects)) as messages,
            asyncio.TaskGroup() as tasks,
        ):
            async for message in messages:
                entry, origin = logged(message), stage.progress.origin
                place.note(entry.position)
                is_replay = origin is not None and origin.mode is Mode.REPLAY
                with backlog.handling(message, is_replay=is_replay):
                    if (stamp := await self._read(stage, entry)) is not None:
                        await place.check_gaps()
                        await self.answer(stage, stamp, message.headers or {})
                        place.position = stamp.position
                        await self._snapshot_if_due(stage, stamp, tasks)
                        reached(stamp.position, stamp.clock.time, finished=stamp.clock.final)
                    elif not message.metadata.num_pending:
                        await self.idle(stage)

    async def _read(self, stage: _Stage, message: Logged) -> Stamp | None:
        """Give a message to the stage. Returns a stamp if it is a clock entry to be answered."""
        wants = self.shard.owns if stage.shared_by == "asset" and self.shard.count > 1 else None
        if message.subject == _CLOCK:
            # Levels wait for it, and it takes less time than the switch to a thread.
            found = _decode_and_read(stage, message, wants)
        else:
            found = await asyncio.to_thread(_decode_and_read, stage, message, wants)
        if isinstance(found, ValueError):
            await self.runtime.bus.undecodable(INPUT, message.position, found, message.data)
            return None
        return found

    async def _snapshot_if_due(self, stage: _Stage, stamp: Stamp, tasks: asyncio.TaskGroup) -> None:
        """All shards count the same frames, so they snapshot at the same positions."""
        self._frames += 1
        if self._frames % self.runtime.settings.snapshot_every and not stamp.clock.final:
            return
        # One is saved at a time.
        if self._saving is not None:
            await self._saving
        # The state gets no name here, so that saving can free it part by part.
        save = partial(self._snapshots.save, self.shard, stamp.position, self._frames)
        self._saving = tasks.create_task(save(await in_background(stage.snapshot)))
        if stamp.clock.final:
            await self._saving


def _decode_and_read(
    stage: Stage, message: Logged, wants: Owns | None
) -> Stamp | ValueError | None:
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
