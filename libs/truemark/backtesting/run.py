"""All that a backtest found."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from truemark.engine.instants import rfc3339
from truemark.engine.results import Composition, Level, Notice, Omission, Review
from truemark.engine.rulebook import Rulebook
from truemark.readers import FileReport

_CAUSES = {
    Omission.NOT_POSITIVE: "with a price or size that is not positive",
    Omission.REPEATED: "that repeat a trade",
    Omission.CONFLICTING: "that contradict a trade with the same id",
    Omission.LATE: "that came after their window had closed",
}

_T = TypeVar("_T")

# Takes the fraction that is done.
Progress = Callable[[float], None]


@dataclass
class Run:
    """All in order of time. Of the levels, only closes keep their holdings."""

    # As it was run: with the options applied, and the first and last close set.
    rulebook: Rulebook
    files: list[FileReport]
    # What reading the files had to say.
    file_notes: list[str]
    levels: list[Level] = field(default_factory=list)
    compositions: list[Composition] = field(default_factory=list)
    reviews: list[Review] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    # Trades and quotes that were not used, by venue and cause.
    omitted: Counter[tuple[str, Omission]] = field(default_factory=Counter)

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
        return notes + [f"{rfc3339(notice.time)}: {notice.text}" for notice in self.notices]


def news(growing: list[_T]) -> Callable[[], list[_T]]:
    """Each call gives what has been added to one of a run's lists since the call before."""
    seen = 0

    def since() -> list[_T]:
        nonlocal seen
        first, seen = seen, len(growing)
        return growing[first:]

    return since
