"""What a file was found to hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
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
    kind: Kind
    # Data rows in the file, used or not.
    rows: int
    # The first and last time.
    span: tuple[int, int] | None
    # Counts by reason, worded to follow the count: "rows with a blank bid or ask".
    left_out: Mapping[str, int]
    notes: tuple[str, ...]
