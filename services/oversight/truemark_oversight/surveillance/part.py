"""Surveillance as a part of the service."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from functools import partial

import grpc

from truemark.engine.clock import Mode
from truemark.engine.instants import SECOND
from truemark.record.database import persistently
from truemark.runtime.settings import from_environment
from truemark.runtime.trimmed import restarting
from truemark.v1.oversight_service_pb2_grpc import add_OversightServiceServicer_to_server
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.surveillance import metrics
from truemark_oversight.surveillance.cases import count_open
from truemark_oversight.surveillance.lateness import Lateness
from truemark_oversight.surveillance.oversight_service import OversightServicer
from truemark_oversight.surveillance.set_aside import watch_set_aside
from truemark_oversight.surveillance.thresholds import Thresholds
from truemark_oversight.surveillance.watching import Watcher

_ROUND_SECONDS = 1


class Watch(OversightPart):
    def __init__(self, oversight: OversightContext) -> None:
        super().__init__(oversight)
        self._limits = from_environment(Thresholds, oversight.runtime.environ)
        self._watcher: Watcher | None = None
        self._labelled: set[str] = set()

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        add_OversightServiceServicer_to_server(OversightServicer(self.oversight), server)
        return ["truemark.v1.OversightService"]

    async def lead(self) -> None:
        bus, database = self.oversight.runtime.bus, self.oversight.database
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(restarting(self._follow_log))
                group.create_task(watch_set_aside(bus, database, self._limits.calm))
                group.create_task(self._make_rounds(Lateness(bus, database, self._limits)))
        finally:
            # A standby must not go on showing its last figures.
            self._labelled = set()
            for gauge in metrics.GAUGES:
                gauge.clear()

    async def _follow_log(self) -> None:
        self._watcher = Watcher(self.oversight.runtime, self.oversight.database, self._limits)
        await self._watcher.run()

    async def _make_rounds(self, lateness: Lateness) -> None:
        while True:
            watcher, now = self._watcher, time.time_ns()
            # While it starts it knows no index, which would read as none being late.
            if watcher and watcher.stage.plans and (origin := watcher.stage.progress.origin):
                await lateness.check(origin, watcher.stage.plans.values(), now)
                is_replay = origin.mode is Mode.REPLAY
                self._show_ages(watcher.newest, watcher.stage.progress.clock if is_replay else now)
            counts = await persistently(partial(count_open, self.oversight.database))
            for kind, count in counts.items():
                metrics.OPEN.labels(kind).set(count)
            await asyncio.sleep(_ROUND_SECONDS)

    def _show_ages(self, newest: Mapping[str, int], now: int) -> None:
        venues = set(sorted(newest)[: metrics.MOST_VENUES])
        for venue in self._labelled - venues:
            metrics.VENUE_AGE.remove(venue)
        for venue in venues:
            metrics.VENUE_AGE.labels(venue).set(max(now - newest[venue], 0) / SECOND)
        self._labelled = venues
