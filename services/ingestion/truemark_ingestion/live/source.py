"""What a live source is, and what it may hand to ingestion."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from truemark_ingestion.batching import Record


@dataclass(frozen=True, order=True)
class Pair:
    """`base` is an asset id; `quote` is a currency such as USD."""

    base: str
    quote: str

    def __str__(self) -> str:
        return f"{self.base}/{self.quote}"


class SourceState(StrEnum):
    CONNECTING = "connecting"
    HEALTHY = "healthy"
    BACKFILLING = "backfilling"
    STALE = "stale"
    UNLISTED = "unlisted"
    DOWN = "down"


@dataclass(frozen=True)
class Health:
    """Of one market of a source, or of the whole source where `subject` is blank."""

    subject: str
    state: SourceState
    detail: str = ""
    last_event: int | None = None


class Reason(StrEnum):
    """Why something was set aside. It labels a metric."""

    MALFORMED = "malformed"
    FUTURE = "future"
    NON_POSITIVE = "non_positive"
    CONFLICT = "conflict"
    OVERSIZED = "oversized"
    REFUSED = "refused"


class Sink(Protocol):
    """Records enter the log in the order of the calls."""

    def record(self, record: Record) -> None: ...

    async def logged(self) -> None:
        """Wait until the log has acknowledged all reference data that was recorded so far."""

    def set_aside(self, reason: Reason, detail: str, raw: bytes) -> None:
        """Keep what cannot be used."""


class LiveSource(Protocol):
    """Runs until cancelled. It retries after any outside failure, and shows that in `health`."""

    @property
    def name(self) -> str: ...

    async def run(self, sink: Sink) -> None: ...

    def health(self) -> Sequence[Health]: ...
