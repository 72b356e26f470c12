"""Following the log and its frames, to open cases and to tend random rebalances."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from truemark.engine.clock import Stamp
from truemark.engine.stage import Snapshot
from truemark.proposals import OWN_SOURCE
from truemark.record.database import Database, persistently
from truemark.runtime.bus import OvertakenError
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark.runtime.worker import Worker
from truemark.wire.frames import LEVELS, PRICES, Shard
from truemark_oversight.random_rebalances import RandomRebalances
from truemark_oversight.surveillance.cases import record_incidents
from truemark_oversight.surveillance.incidents import Findings, Surveillance
from truemark_oversight.surveillance.scorecards import record_scores
from truemark_oversight.surveillance.thresholds import Thresholds
from truemark_oversight.surveillance.venue_reviews import open_review


class Watcher(Worker[Surveillance]):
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
            await self._random.attend(stage.plans.values(), stamp)
        # Levels first, so that decoding the prices takes no core from steps that are late.
        levels = await self._levels.after(stamp.previous)
        prices = await self._prices.after(stamp.previous)
        with span("watch", self._levels.headers, position=stamp.position):
            findings = await asyncio.to_thread(stage.advance, prices, levels)
            self.newest = stage.feeds.newest()
            await persistently(partial(record_findings, self._database, findings))


def record_findings(database: Database, findings: Findings) -> None:
    """Safe to repeat. A review comes last, as it quotes the others."""
    if findings.incidents:
        record_incidents(database, findings.incidents)
    if findings.scores:
        record_scores(database, findings.scores)
    for review in findings.reviews:
        open_review(database, review)
