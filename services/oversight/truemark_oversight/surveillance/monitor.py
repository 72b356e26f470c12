"""Running surveillance: following the log, and keeping the cases and the gauges up to date."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress

from prometheus_client import Gauge

from truemark.engine.clock import Mode, Stamp
from truemark.engine.instants import SECOND
from truemark.engine.stage import Snapshot
from truemark.proposals import OWN_SOURCE
from truemark.record.database import Database, persistently
from truemark.runtime.bus import OvertakenError
from truemark.runtime.log_reader import restarting
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark.runtime.worker import Worker
from truemark.settings import from_environment
from truemark.wire.frames import LEVELS, PRICES, Shard
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.random_rebalances import RandomRebalances
from truemark_oversight.surveillance.cases import count_open, record_incidents
from truemark_oversight.surveillance.checks import Thresholds
from truemark_oversight.surveillance.lateness import LAST_LEVEL, LATENESS, Lateness
from truemark_oversight.surveillance.scorecards import record_scores
from truemark_oversight.surveillance.set_aside import watch_set_aside
from truemark_oversight.surveillance.stage import Findings, Surveillance
from truemark_oversight.surveillance.venue_reviews import open_review

OPEN = Gauge("truemark_cases_open", "Cases that nobody has closed.", ["kind"])
VENUE_AGE = Gauge(
    "truemark_venue_data_age_seconds",
    "The age of a venue's newest trade or quote. In a replay, by the log's clock.",
    ["venue"],
)

# Venues are named by the data, so only so many get a label.
_MOST_VENUES = 100
_POLL_SECONDS = 1


class SurveillanceWorker(Worker[Surveillance]):
    """Follows the log and its frames, records what is found, and drives random rebalances."""

    kinds = ("assets", "quotes", "market")

    def __init__(self, runtime: Runtime, database: Database, limits: Thresholds) -> None:
        super().__init__(runtime, Shard())
        self._database = database
        self._limits = limits
        self._prices = self.reader(PRICES)
        self._levels = self.reader(LEVELS)
        self._random = RandomRebalances(database, LogWriter(runtime.bus, OWN_SOURCE))
        # For the checks that go by the wall clock.
        self.stage = Surveillance(limits)
        self.newest: dict[str, int] = {}

    def restore(self, snapshot: Snapshot) -> Surveillance:
        self.stage = Surveillance(self._limits, snapshot)
        self.newest = self.stage.feeds.newest()
        return self.stage

    async def answer(self, stage: Surveillance, stamp: Stamp, trace: Mapping[str, str]) -> None:
        # If overtaken, the next clock entry shows whether anything is left to do.
        with suppress(OvertakenError):
            await self._random.advance(stage.plans.values(), stamp)
        # Levels first, so that decoding the prices takes no core from steps that are late.
        levels = await self._levels.after(stamp.previous)
        prices = await self._prices.after(stamp.previous)
        with span("watch", self._levels.headers, position=stamp.position):
            findings = await asyncio.to_thread(stage.advance, prices, levels)
            self.newest = stage.feeds.newest()
            await persistently(record_findings, self._database, findings)


def record_findings(database: Database, findings: Findings) -> None:
    """Safe to repeat. A review comes last, as it quotes the others."""
    if findings.incidents:
        record_incidents(database, findings.incidents)
    if findings.scores:
        record_scores(database, findings.scores)
    for review in findings.reviews:
        open_review(database, review)


class Monitor(OversightPart):
    """Runs surveillance on the active replica, with the checks that go by the wall clock."""

    def __init__(self, oversight: OversightContext) -> None:
        super().__init__(oversight)
        self._limits = from_environment(Thresholds, oversight.runtime.environ)
        self._worker: SurveillanceWorker | None = None
        self._labelled: set[str] = set()

    async def lead(self) -> None:
        bus, database = self.oversight.runtime.bus, self.database
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(restarting(self._follow_log))
                group.create_task(watch_set_aside(bus, database, self._limits.calm))
                group.create_task(self._poll(Lateness(bus, database, self._limits)))
        finally:
            # A standby must not go on showing its last figures.
            self._labelled = set()
            for gauge in (OPEN, LAST_LEVEL, LATENESS, VENUE_AGE):
                gauge.clear()

    async def _follow_log(self) -> None:
        self._worker = SurveillanceWorker(self.oversight.runtime, self.database, self._limits)
        await self._worker.run()

    async def _poll(self, lateness: Lateness) -> None:
        while True:
            worker, now = self._worker, time.time_ns()
            # While it starts it knows no index, which would read as none being late.
            if worker and worker.stage.plans and (origin := worker.stage.progress.origin):
                await lateness.check(origin, worker.stage.plans.values(), now)
                is_replay = origin.mode is Mode.REPLAY
                self._show_ages(worker.newest, worker.stage.progress.clock if is_replay else now)
            counts = await persistently(count_open, self.database)
            for kind, count in counts.items():
                OPEN.labels(kind).set(count)
            await asyncio.sleep(_POLL_SECONDS)

    def _show_ages(self, newest: Mapping[str, int], now: int) -> None:
        venues = set(sorted(newest)[:_MOST_VENUES])
        for venue in self._labelled - venues:
            VENUE_AGE.remove(venue)
        for venue in venues:
            VENUE_AGE.labels(venue).set(max(now - newest[venue], 0) / SECOND)
        self._labelled = venues
