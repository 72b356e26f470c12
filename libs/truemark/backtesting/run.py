"""Running the engine over a dataset, and collecting all that it says."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from msgspec.structs import replace

from truemark.engine import pipeline
from truemark.engine.instants import rfc3339
from truemark.engine.log import Entry
from truemark.engine.plan import Plan
from truemark.engine.results import Composition, Level, Notice, Omission, Review
from truemark.engine.rulebook import Rulebook
from truemark.readers.dataset import Dataset, FileReport
from truemark.replay.log import OFF_THE_BUS, ORIGIN, ReplayLog
from truemark.replay.scope import launch_failures, scoped
from truemark.rulebooks import Overrides

_CAUSES = {
    Omission.NOT_POSITIVE: "with a price or size that is not positive",
    Omission.REPEATED: "that repeat a trade",
    Omission.CONFLICTING: "that contradict a trade with the same id",
    Omission.LATE: "that came after their window had closed",
}

# Takes the fraction that is done.
Progress = Callable[[float], None]


@dataclass
class Run:
    """The results of one index over a dataset. Each list is in order of time."""

    # As it was run: with the options applied, and the first and last close set.
    rulebook: Rulebook
    files: list[FileReport]
    # What reading the files had to say.
    file_notes: list[str]
    # Only closes keep their holdings, since a run can have millions of ticks.
    levels: list[Level] = field(default_factory=list)
    # With its holdings, even if it is a tick.
    last_level: Level | None = None
    compositions: list[Composition] = field(default_factory=list)
    reviews: list[Review] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    # Trades and quotes that were not used, by venue and cause.
    omitted: Counter[tuple[str, Omission]] = field(default_factory=Counter)
    # By venue and asset: the times of the prices for which it had gross errors.
    gross_errors: dict[tuple[str, str], list[int]] = field(default_factory=dict)

    def add(self, frames: pipeline.Frames) -> None:
        for level in frames.levels.levels:
            self.levels.append(level if level.is_close else replace(level, holdings=[]))
            self.last_level = level
        for series in frames.prices.series:
            for window in series.screened():
                for part in (each for each in window.venues if each.gross_error_count):
                    self.gross_errors.setdefault((part.venue, window.asset), []).append(window.time)
        self.compositions += frames.levels.compositions
        self.notices += frames.levels.notices
        self.reviews += frames.selection.reviews
        self.omitted.update({(t.venue, t.omission): t.count for t in frames.prices.tallies})

    def untested(self) -> Counter[str]:
        """The criteria that had no data, each with its number of reviews."""
        return Counter(name for review in self.reviews for name in review.untested)

    def notes(self) -> list[str]:
        """What was assumed, left out or could not be done."""
        notes = list(self.file_notes)
        for omission, cause in _CAUSES.items():
            counts = {venue: n for (venue, why), n in self.omitted.items() if why is omission}
            if counts:
                venues = ", ".join(sorted(counts))
                notes.append(f"left out {sum(counts.values()):,} rows {cause} ({venues})")
        for (venue, asset), times in sorted(self.gross_errors.items()):
            first = rfc3339(min(times))
            when = f"in {len(times):,} prices from {first}" if times[1:] else f"at {first}"
            if self.rulebook.price.has_venues:
                notes.append(f"left out gross errors of {venue} from the price of {asset}, {when}")
            else:
                factor = self.rulebook.guards.gross_error_factor
                notes.append(f"used a price of {asset} that moved over {factor}-fold, {when}")
        return notes + [f"{rfc3339(notice.time)}: {notice.text}" for notice in self.notices]


def run_backtest(
    rulebook: Rulebook,
    dataset: Dataset,
    overrides: Overrides,
    *,
    ticks: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Compute an index from its first close to its last."""
    rulebook = scoped(rulebook, dataset, overrides)
    log = ReplayLog(dataset, [rulebook], ticks, OFF_THE_BUS)
    return run_log(rulebook, dataset, log.entries(ORIGIN), Plan(rulebook).end, progress)


def run_log(
    rulebook: Rulebook,
    dataset: Dataset,
    entries: Iterable[Entry],
    end: int,
    progress: Progress | None = None,
) -> Run:
    """Put a log that was made from the dataset through the engine. Progress counts up to `end`."""
    run, start = Run(rulebook, dataset.files, dataset.notes), Plan(rulebook).start
    for frames in pipeline.run(entries):
        for error in launch_failures(frames.selection).values():
            raise error
        run.add(frames)
        if progress:
            done = (frames.levels.stamp.clock.time - start) / (end - start + 1)
            progress(min(max(done, 0), 1))
    return run
