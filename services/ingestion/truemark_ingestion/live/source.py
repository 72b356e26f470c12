"""What a live source is, what it may hand to ingestion, and how it reads JSON exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from functools import cache
from typing import Annotated, Any, Protocol, TypeVar

import msgspec

from truemark_ingestion.batching import Record

# A time with no zone is refused.
Moment = Annotated[datetime, msgspec.Meta(tz=True)]

_T = TypeVar("_T")


@dataclass(frozen=True, order=True)
class Pair:
    """A market. `base` is an asset id, and `quote` is a currency such as USD."""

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
    """The state of one market of a source, or of the whole source if `subject` is blank."""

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
    """Where a source puts what it receives. Records enter the log in the order of the calls."""

    def record(self, record: Record) -> None: ...

    async def logged(self) -> None:
        """Wait until the log has acknowledged all reference data that was recorded so far."""

    def set_aside(self, reason: Reason, detail: str, raw: bytes) -> None:
        """Keep what cannot be used."""


class LiveSource(Protocol):
    """A venue's feed or a reference source.

    It runs until it is cancelled. It retries after any outside failure, and shows that in `health`.
    """

    name: str

    async def run(self, sink: Sink) -> None: ...

    def health(self) -> Sequence[Health]: ...


def decode_json(raw: bytes | msgspec.Raw, shape: type[_T]) -> _T:
    """Decode without making a float. Raises `msgspec.DecodeError` if `raw` does not fit."""
    try:
        decoded: _T = _decoder(shape).decode(raw)  # type: ignore[arg-type]
    except (UnicodeError, RecursionError, ArithmeticError) as error:
        raise msgspec.DecodeError(f"JSON is unreadable ({type(error).__name__})") from None
    return decoded


@cache
def _decoder(shape: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(shape, float_hook=Decimal)
