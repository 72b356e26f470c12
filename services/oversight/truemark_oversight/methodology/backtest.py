"""Two versions of a rulebook over the same logged inputs, each as if it had held from the start."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from truemark.archive.search import LogSearch, once_each
from truemark.engine.clock import Clock
from truemark.engine.corrected_log import CorrectedLog
from truemark.engine.decimals import exact
from truemark.engine.log import Entry, Progress, Restatement, RulebookVersion
from truemark.engine.pipeline import Pipeline
from truemark.engine.restating import restatements_in
from truemark.engine.results import Composition, Level
from truemark.engine.rulebook import Rulebook, from_json, to_json
from truemark.wire.entries import usable_entry


class LogHistory:
    """What the assessment of a change reads from the input log."""

    def __init__(self, search: LogSearch) -> None:
        self.search = search
        # A thread cannot be cancelled, so whoever stops waiting for one sets this.
        self.abandoned = False

    def entries(self) -> Iterator[tuple[int, Entry]]:
        for message in self.search.messages():
            if self.abandoned:
                raise asyncio.CancelledError
            if entry := usable_entry(message):
                yield message.position, entry

    def tickers(self) -> set[str]:
        bodies = (entry.body for _, entry in self.search.back(self.search.last, ("rulebook",)))
        return {from_json(b.document).ticker for b in bodies if isinstance(b, RulebookVersion)}

    def restatements(self) -> list[Restatement]:
        search = self.search
        if next(search.back(search.last, ("restate",)), None) is None:
            return []
        return restatements_in(once_each(search.back(search.last, ("origin", "clock", "restate"))))


@dataclass
class VersionResults:
    """What one version would have published."""

    closes: dict[int, Decimal] = field(default_factory=dict)
    last: Level | None = None
    basket: Composition | None = None

    @property
    def weights(self) -> dict[str, Decimal]:
        members = self.basket.constituents if self.basket else ()
        return {each.asset: each.weight for each in members}

    def at(self, time: int) -> Decimal | None:
        if self.last and self.last.time == time:
            return self.last.level
        return self.closes.get(time)


@dataclass(frozen=True)
class VersionBacktest:
    """What the current and the proposed version would have published from the same inputs."""

    current: VersionResults
    proposed: VersionResults

    @property
    def times(self) -> list[int]:
        """The current version's closes. Before it has one, its last value."""
        last = self.current.last
        return sorted(self.current.closes) or ([last.time] if last else [])

    @exact
    def gap(self, time: int) -> Decimal | None:
        """As a fraction of the current version's level. None where either has no level."""
        old, new = self.current.at(time), self.proposed.at(time)
        return new / old - 1 if old and new is not None else None


def backtest(
    current: Rulebook,
    proposed: Rulebook,
    entries: Iterable[tuple[int, Entry]],
    restatements: Sequence[Restatement] = (),
) -> VersionBacktest:
    """Inputs count as corrected, since a restatement's state is of no use under other rules."""
    runs = _Run(current), _Run(proposed)
    progress, corrected = Progress(), CorrectedLog([each.corrections for each in restatements])
    for position, entry in entries:
        if progress.admit(position, entry):
            if isinstance(entry.body, Clock | Restatement):
                progress.advance(entry.body)
            for each in corrected.entries_for(entry.body):
                for run in runs:
                    run.read(each)
    return VersionBacktest(runs[0].results, runs[1].results)


class _Run:
    """One index alone, adopted where its first version was."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._pipeline, self._position = Pipeline(), 0
        self.results = VersionResults()

    def read(self, entry: Entry) -> None:
        if isinstance(entry.body, RulebookVersion):
            is_own = from_json(entry.body.document).ticker == self._rulebook.ticker
            if not is_own or self._pipeline.calculation.plans:
                return
            entry = Entry(entry.source, entry.offset, RulebookVersion(to_json(self._rulebook)))
        self._position += 1
        if (frames := self._pipeline.read(self._position, entry)) is None:
            return
        results = self.results
        for level in frames.levels.levels:
            if level.level is not None:
                results.last = level
                if level.is_close:
                    results.closes[level.time] = level.level
        if frames.levels.compositions:
            results.basket = frames.levels.compositions[-1]
