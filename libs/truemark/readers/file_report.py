"""What a file was found to hold."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from truemark.readers.paths import Skipped


class FileKind(StrEnum):
    TRADES = "trades"
    QUOTES = "quotes"
    MARKET = "market"
    FX = "fx"
    TAGS = "tags"
    EVENTS = "events"


@dataclass(frozen=True)
class FileReport:
    """One file, archive member or worksheet."""

    path: str
    layout: str
    kind: FileKind
    # Data rows in the file, used or not.
    rows: int
    # The first and last time.
    span: tuple[int, int] | None
    # Counts by reason, worded to follow the count: "rows with a blank bid or ask".
    left_out: Mapping[str, int]
    notes: tuple[str, ...]


def notes_on(reports: Sequence[FileReport], skipped: Sequence[Skipped]) -> list[str]:
    """A note that holds for many files is given once."""
    names = defaultdict(list)
    for report in reports:
        for note in report.notes:
            names[note].append(report.path)
        for reason, count in report.left_out.items():
            names[f"left out {count:,} {reason}"].append(report.path)
    for item in skipped:
        names[item.reason].append(item.name)
    return [
        f"{', '.join(paths[:3])}{f' and {len(paths) - 3} more' if paths[3:] else ''}: {note}"
        for note, paths in names.items()
    ]
