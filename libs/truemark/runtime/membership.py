"""Sharing work between replicas.

Replicas announce themselves, and each takes its shares from the list of those that it hears.
Two of them may for a moment do the same share. That is harmless: outputs have natural keys.

They also leave a mark with the engine version that all of them have, so that the log's clock moves
to a new version only once an upgrade is complete.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from uuid import uuid4

from nats import errors
from nats.aio.msg import Msg

from truemark.engine.clock import ENGINE_VERSION
from truemark.runtime import metrics
from truemark.runtime.bus import Bus
from truemark.wire.frames import Shard

HEARTBEAT_SECONDS = 0.4
# A replica that has been silent for this many of the listener's own heartbeats is gone.
_MISSED = 5
_VERSION_MARK = "engine"
_READERS = ("pricing", "selection", "calculation", "publication", "oversight")

_log = logging.getLogger(__name__)

Work = Callable[[Shard], Coroutine[None, None, None]]


async def common_engine_version(bus: Bus) -> int:
    """The latest that every replica of every service has. The first release left no mark."""
    marks = [await bus.mark(service, _VERSION_MARK) or 0 for service in _READERS]
    return min(ENGINE_VERSION, *marks)


class ReplicaMembership:
    """This replica's view of which replicas of its service are alive."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._subject = f"truemark.peers.{bus.service}"
        # The eldest sorts first, so that a newcomer does not take over a single share.
        self._name = f"{time.time_ns():020d}-{uuid4().hex[:8]}/{ENGINE_VERSION}"
        # For each other replica, how many heartbeats ago it was last heard.
        self._missed_beats: dict[str, int] = {}

    async def share(self, count: int, work: Work) -> None:
        """Run `work` for each of `count` shares for as long as it is this replica's."""
        await self._bus.client.subscribe(self._subject, cb=self._receive)
        await self._send("hello")
        # Long enough for those that are running to answer.
        await asyncio.sleep(HEARTBEAT_SECONDS / 4)
        tasks: dict[int, asyncio.Task[None]] = {}
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._mark_version())
                while True:
                    mine = self._mine(count)
                    if mine != tasks.keys():
                        _log.info("took shares", extra={"shares": sorted(mine), "of": count})
                    for index in tasks.keys() - mine:
                        tasks.pop(index).cancel()
                    for index in mine - tasks.keys():
                        tasks[index] = group.create_task(work(Shard(index, count)))
                    metrics.SHARDS.set(len(mine))
                    await self._heartbeat()
        finally:
            await self._send("bye")

    async def _mark_version(self) -> None:
        marked = None
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            named = (name.partition("/")[2] for name in (self._name, *self._missed_beats))
            version = min(int(each) if each.isdecimal() else 0 for each in named)
            if version != marked:
                await self._bus.set_mark(_VERSION_MARK, marked := version)

    def _mine(self, count: int) -> set[int]:
        names = sorted({self._name, *self._missed_beats})
        return set(range(names.index(self._name), count, len(names)))

    async def _heartbeat(self) -> None:
        await asyncio.sleep(HEARTBEAT_SECONDS)
        # Without the bus, a peer's silence says nothing about the peer.
        if self._bus.client.is_connected:
            await self._send("here")
            self._missed_beats = {
                name: n + 1 for name, n in self._missed_beats.items() if n < _MISSED
            }

    async def _send(self, word: str) -> None:
        with suppress(errors.Error):
            await self._bus.client.publish(self._subject, f"{word} {self._name}".encode())

    async def _receive(self, message: Msg) -> None:
        word, _, name = message.data.decode(errors="replace").partition(" ")
        if word == "bye":
            self._missed_beats.pop(name, None)
        elif word in ("hello", "here") and name != self._name:
            self._missed_beats[name] = 0
            if word == "hello":
                await self._send("here")
