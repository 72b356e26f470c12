"""Files as the source of the log."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from truemark.engine import pipeline
from truemark.engine.clock import Clock, Mode
from truemark.engine.log import Origin
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.readers.dataset import Dataset
from truemark.readers.options import ReadOptions
from truemark.readers.reader import read_dataset
from truemark.replay.log import ORIGIN, ReplayLog
from truemark.replay.scope import launch_failures, scoped
from truemark.rulebooks import Overrides
from truemark.rulebooks.overrides import venue_list
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark_ingestion.driver import Driver
from truemark_ingestion.settings import IngestionSettings


class Replay(Driver):
    """Writes the content of files to the log, as fast as the bus takes it."""

    mode = Mode.REPLAY

    def __init__(self, runtime: Runtime, settings: IngestionSettings) -> None:
        super().__init__(runtime, settings)
        if not settings.replay:
            raise InputError("a replay needs files: set TRUEMARK_REPLAY")
        rulebooks = settings.rulebooks()
        try:
            options = msgspec.convert(settings.read_options, ReadOptions)
        except msgspec.ValidationError as error:
            raise InputError(f"TRUEMARK_READ_OPTIONS: {error}") from None
        self._dataset = read_dataset([Path(path) for path in settings.replay], options)
        self._notes = list(self._dataset.notes)
        self._replay = ReplayLog(self._dataset, self._runnable(rulebooks), settings.ticks)
        data = self._dataset.fingerprint()
        self.set_fingerprints(self._replay.rulebooks, lambda books: [data, books, settings.ticks])

    def notes(self) -> Sequence[str]:
        return self._notes

    async def run(self, origin: Origin, log: LogWriter, clock: int | None) -> None:
        entries = self._replay.entries(origin)
        while entry := await asyncio.to_thread(next, entries, None):
            if isinstance(entry.body, Clock):
                versioned = replace(entry, body=await self.versioned(entry.body))
                with span("clock"):
                    is_new = await log.resume(versioned)
                self.runtime.reached(log.position, entry.body.time, finished=entry.body.final)
                await asyncio.sleep(self.settings.replay_pause_seconds * is_new)
            else:
                await log.resume(entry)

    def _runnable(self, rulebooks: list[Rulebook]) -> list[Rulebook]:
        """An index that was asked for must run. Of the default ones, those run that can."""
        settings, fitted, refused = self.settings, [], {}
        overrides = Overrides(
            settings.start, settings.end, prices=settings.prices, venues=venue_list(settings.venues)
        )
        for rulebook in rulebooks:
            try:
                fitted.append(scoped(rulebook, self._dataset, overrides))
            except InputError as error:
                refused[rulebook.ticker] = error
        if not (refused and settings.indices):
            refused |= cannot_launch(self._dataset, fitted)
        runnable = [rulebook for rulebook in fitted if rulebook.ticker not in refused]
        if refused and (settings.indices or not runnable):
            raise InputError("\n".join(map(str, refused.values())))
        self._notes += [f"not run: {error}" for error in refused.values()]
        return runnable


def cannot_launch(dataset: Dataset, rulebooks: Sequence[Rulebook]) -> dict[str, InputError]:
    """Try the baskets as far as their first close, before anything is logged."""
    plans = [Plan(rulebook) for rulebook in rulebooks if not rulebook.is_fixing]
    trials = [
        replace(plan.rulebook, end=plan.schedule.date_of(plan.schedule.next_close(plan.start)))
        for plan in plans
    ]
    failures: dict[str, InputError] = {}
    for frames in pipeline.run(ReplayLog(dataset, trials).entries(ORIGIN)) if trials else ():
        failures = {**launch_failures(frames.selection), **failures}
    return failures
