"""Two versions of a rulebook over the same logged inputs, each as if it had held from the start."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from truemark.engine.clock import Clock
from truemark.engine.decimals import exact
from truemark.engine.log import Entry, Progress, Restatement, RulebookVersion
from truemark.engine.pipeline import Pipeline
from truemark.engine.restating import CorrectedLog
from truemark.engine.results import Composition, Level
from truemark.engine.rulebook import Rulebook, from_json, to_json


@dataclass
class Course:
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
    present: Course
    proposed: Course

    @property
    def times(self) -> list[int]:
        """The present version's closes. Before it has one, its last value."""
        last = self.present.last
        return sorted(self.present.closes) or ([last.time] if last else [])

    @exact
    def gap(self, time: int) -> Decimal | None:
        """As a fraction of the present version's level. None where either has no level."""
        old, new = self.present.at(time), self.proposed.at(time)
        return new / old - 1 if old and new is not None else None


def backtest(
    present: Rulebook,
    proposed: Rulebook,
    entries: Iterable[tuple[int, Entry]],
    restatements: Sequence[Restatement] = (),
) -> VersionBacktest:
    """Inputs count as corrected, since a restatement's state is of no use under other rules."""
    runs = _Run(present), _Run(proposed)
    progress, corrected = Progress(), CorrectedLog([each.corrections for each in restatements])
    for position, entry in entries:
        if progress.admit(position, entry):
            if isinstance(entry.body, Clock | Restatement):
                progress.advance(entry.body)
            for each in corrected.entries_for(entry.body):
                for run in runs:
                    run.read(each)
    return VersionBacktest(runs[0].course, runs[1].course)


class _Run:
    """One index alone, adopted where its first version was."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._pipeline, self._position = Pipeline(), 0
        self.course = Course()

    def read(self, entry: Entry) -> None:
        if isinstance(entry.body, RulebookVersion):
            is_own = from_json(entry.body.document).ticker == self._rulebook.ticker
            if not is_own or self._pipeline.calculation.plans:
                return
            entry = Entry(entry.source, entry.offset, RulebookVersion(to_json(self._rulebook)))
        self._position += 1
        if (frames := self._pipeline.read(self._position, entry)) is None:
            return
        course = self.course
        for level in frames.levels.levels:
            if level.level is not None:
                course.last = level
                if level.is_close:
                    course.closes[level.time] = level.level
        if frames.levels.compositions:
            course.basket = frames.levels.compositions[-1]
