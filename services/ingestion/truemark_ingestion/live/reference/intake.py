"""The checks between a reply and the sink: what is sound is recorded, the rest set aside."""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from typing import TypeVar

import msgspec

from truemark.engine.decimals import is_input_number
from truemark.engine.instants import EARLIEST, MINUTE
from truemark_ingestion.batching import Record
from truemark_ingestion.live.decoding import decode_json
from truemark_ingestion.live.reference.redaction import Redactor
from truemark_ingestion.live.source import Reason, Sink

Clock = Callable[[], int]

# How far another machine's clock may run ahead of ours.
CLOCK_SKEW = 5 * MINUTE

_T = TypeVar("_T")


class ReplyError(Exception):
    """A reply gave nothing to use, so the request is made again."""


class ReferenceIntake:
    def __init__(self, sink: Sink, now: Clock, redactor: Redactor) -> None:
        self._sink = sink
        self._now = now
        self._redactor = redactor

    def record(self, record: Record) -> None:
        self._sink.record(record)

    async def logged(self) -> None:
        await self._sink.logged()

    def set_aside(self, reason: Reason, detail: str, raw: bytes) -> None:
        self._sink.set_aside(reason, self._redactor.text(detail), self._redactor.raw(raw))

    def unreadable(self, subject: str, cause: object, raw: bytes) -> ReplyError:
        detail = f"{subject}: unreadable reply: {cause}"
        self.set_aside(Reason.MALFORMED, detail, raw)
        return ReplyError(detail)

    def reply(self, subject: str, raw: bytes, shape: type[_T]) -> _T:
        try:
            return decode_json(raw, shape)
        except msgspec.DecodeError as error:
            raise self.unreadable(subject, error, raw) from None

    def rows(
        self, subject: str, rows: Iterable[msgspec.Raw], shape: type[_T]
    ) -> Iterator[tuple[_T, bytes]]:
        """Each row is decoded by itself, so that a bad one costs no other."""
        for row in rows:
            try:
                decoded = decode_json(row, shape)
            except msgspec.DecodeError as error:
                self.set_aside(Reason.MALFORMED, f"{subject}: {error}", bytes(row))
            else:
                yield decoded, bytes(row)

    def admits(
        self,
        subject: str,
        raw: bytes,
        time: int,
        *,
        positive: Decimal | None = None,
        amounts: Iterable[Decimal | None] = (),
    ) -> bool:
        """Whether a row is sound; if not, it is set aside. `amounts` may be zero or missing."""
        numbers = [number for number in (positive, *amounts) if number is not None]
        if time > self._now() + CLOCK_SKEW:
            reason, cause = Reason.FUTURE, "the time is in the future"
        elif time < EARLIEST:
            reason, cause = Reason.MALFORMED, "the time is before 1970"
        elif not all(map(is_input_number, numbers)):
            reason, cause = Reason.MALFORMED, "a number is not finite, or has too many digits"
        elif positive is not None and positive <= 0:
            reason, cause = Reason.NON_POSITIVE, f"{positive} is not positive"
        elif any(number < 0 for number in numbers):
            reason, cause = Reason.MALFORMED, "an amount is negative"
        else:
            return True
        self.set_aside(reason, f"{subject}: {cause}", raw)
        return False
