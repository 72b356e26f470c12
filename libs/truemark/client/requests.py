"""What both clients share, without I/O: requests, their results, and resuming after a failure."""

import json
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, Generic, TypedDict, TypeVar, Unpack

import msgspec
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from truemark.backoff import Backoff
from truemark.client import values
from truemark.engine.instants import from_datetime, to_datetime
from truemark.errors import InputError, UnavailableError
from truemark.v1 import index_service_pb2 as pb
from truemark.v1.inputs_pb2 import Directive
from truemark.v1.proof_service_pb2 import ListCheckpointsRequest
from truemark.wire.mapping import timestamp

_Result = TypeVar("_Result")

_FIRST_DELAY, _LONGEST_DELAY = 0.1, 5.0

_log = logging.getLogger("truemark.client")


@dataclass(frozen=True)
class Call(Generic[_Result]):
    """One call of the API: its request, and how to read the result from a response."""

    request: Any
    read: Callable[[Any], _Result]

    def next_page(self, response: Any) -> bool:
        """Point the request at the next page. Returns False if this was the last."""
        self.request.page_token = response.next_page_token
        return bool(response.next_page_token)


class LevelOptions(TypedDict, total=False):
    closes_only: bool
    with_workings: bool


class ClientRetries:
    """Says how long to wait after each failure, until a deadline."""

    def __init__(self, seconds: float = float("inf")) -> None:
        self._deadline = time.monotonic() + seconds
        self._backoff = Backoff(_FIRST_DELAY, _LONGEST_DELAY)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def delay_after(self, error: UnavailableError) -> float:
        """Seconds to wait before the next try. Raises the error if there is no time for one."""
        delay = self._backoff.next_delay()
        if delay + _FIRST_DELAY > self.seconds_left:
            raise error
        _log.warning("%s; trying again", error)
        return delay

    def succeeded(self) -> None:
        self._backoff.reset()


class StreamPosition:
    """How far a stream has come in each index, so that it can resume without a gap."""

    def __init__(
        self,
        tickers: Iterable[str],
        indices: Iterable[values.Index],
        after: Mapping[str, int] | None,
        fingerprints: Mapping[str, str] | None,
        with_workings: bool,
    ) -> None:
        # Where each index starts is fixed now. "The latest" would move while the server was away.
        self._request = request = pb.StreamLevelsRequest(
            tickers=tickers,
            with_workings=with_workings,
            from_first=True,
            batched=True,
            with_fingerprints=True,
            with_ends=True,
        )
        wanted = set(request.tickers)
        self._after = {
            index.ticker: max(index.last_sequence - 1, 0)
            for index in indices
            if not wanted or index.ticker in wanted
        } | dict(after or {})
        self._fingerprints = dict(fingerprints or {})
        if stray := self._fingerprints.keys() - (after or {}).keys():
            raise InputError(
                f"the fingerprint of {min(stray)} needs its sequence number in `after`"
            )
        # Otherwise a level is left equal to the same one from any other call.
        self._shows_fingerprints = fingerprints is not None
        self._ended: set[str] = set()

    @property
    def have_all_ended(self) -> bool:
        return self._ended >= self._after.keys()

    def request(self) -> pb.StreamLevelsRequest:
        self._request.after_sequence.update(self._after)
        self._request.ClearField("after_fingerprint")
        self._request.after_fingerprint.update({t: f for t, f in self._fingerprints.items() if f})
        return self._request

    def take(self, response: pb.StreamLevelsResponse) -> list[values.Level]:
        for level in response.levels:
            self._after[level.ticker] = level.sequence
            self._fingerprints[level.ticker] = level.fingerprint
            if not self._shows_fingerprints:
                level.ClearField("fingerprint")
        for ticker in sorted(response.ended.keys() - self._ended):
            self._ended.add(ticker)
            last = response.ended[ticker].ToJsonString()
            _log.warning("%s has ended; its last close is that of %s", ticker, last)
        return [_decoded(level, values.Level) for level in response.levels]


def indices() -> Call[list[values.Index]]:
    return Call(pb.ListIndicesRequest(), _each("indices", values.Index))


def level(ticker: str, at: datetime | None, **options: Unpack[LevelOptions]) -> Call[values.Level]:
    request = pb.GetLevelRequest(ticker=ticker, at=_time(at), **options)
    return Call(request, lambda response: _decoded(response.level, values.Level))


def history(
    ticker: str,
    start: datetime | None,
    end: datetime | None,
    with_revisions: bool,
    **options: Unpack[LevelOptions],
) -> Call[list[values.Level]]:
    request = pb.ListLevelsRequest(
        ticker=ticker, start=_time(start), end=_time(end), with_revisions=with_revisions, **options
    )
    return Call(request, _each("levels", values.Level))


def composition(ticker: str, at: datetime | None) -> Call[values.Composition]:
    request = pb.GetCompositionRequest(ticker=ticker, at=_time(at))
    return Call(request, lambda response: _decoded(response.composition, values.Composition))


def compositions(ticker: str, end: datetime | None) -> Call[list[values.Composition]]:
    request = pb.ListCompositionsRequest(ticker=ticker, end=_time(end))
    return Call(request, _each("compositions", values.Composition))


def pro_forma(ticker: str, at: datetime | None) -> Call[values.ProForma | None]:
    def read(response: pb.GetProFormaResponse) -> values.ProForma | None:
        is_pending = response.HasField("pro_forma")
        return _decoded(response.pro_forma, values.ProForma) if is_pending else None

    return Call(pb.GetProFormaRequest(ticker=ticker, at=_time(at)), read)


def pro_forma_revisions(ticker: str, at: datetime | None) -> Call[list[values.ProForma]]:
    request = pb.GetProFormaRequest(ticker=ticker, at=_time(at))
    return Call(request, _each("revisions", values.ProForma))


def reviews(ticker: str, end: datetime | None) -> Call[list[values.Review]]:
    request = pb.ListReviewsRequest(ticker=ticker, end=_time(end))
    return Call(request, _each("reviews", values.Review))


def calendar(
    ticker: str, start: datetime | None, end: datetime | None
) -> Call[list[values.CalendarItem]]:
    request = pb.GetCalendarRequest(ticker=ticker, start=_time(start), end=_time(end))
    return Call(request, _each("items", values.CalendarItem))


def rulebook(ticker: str, version: int | None) -> Call[values.Rulebook]:
    def read(response: pb.GetRulebookResponse) -> values.Rulebook:
        return values.Rulebook(
            ticker=response.ticker,
            version=response.version,
            versions=tuple(response.versions),
            rules=json.loads(response.document, parse_float=Decimal),
        )

    return Call(pb.GetRulebookRequest(ticker=ticker, version=version or 0), read)


def notices(ticker: str | None, since: datetime | None) -> Call[list[values.Notice]]:
    request = pb.ListNoticesRequest(ticker=ticker or "", since=_time(since))
    return Call(request, _each("notices", values.Notice))


def checkpoints() -> Call[list[values.Checkpoint]]:
    return Call(ListCheckpointsRequest(), _each("checkpoints", values.Checkpoint))


def _each(field: str, kind: type[_Result]) -> Callable[[Any], list[_Result]]:
    return lambda response: [_decoded(message, kind) for message in getattr(response, field)]


def _time(moment: datetime | None) -> Timestamp | None:
    if moment is None:
        return None
    if not isinstance(moment, datetime) or moment.utcoffset() is None:
        raise InputError(f"{moment!r} is not a datetime with a time zone")
    return timestamp(from_datetime(moment))


def _decoded(message: Message, kind: type[_Result]) -> _Result:
    """A message as one of the client's values. Fields that a newer server adds are ignored."""
    return msgspec.convert(_fields(message), kind)


def _fields(message: Message) -> dict[str, Any]:
    return {
        field.name: [_plain(field, v) for v in value] if field.is_repeated else _plain(field, value)
        for field, value in message.ListFields()
    }


def _plain(field: Any, value: Any) -> Any:
    if isinstance(value, Timestamp):
        return value.ToDatetime(UTC)
    if isinstance(value, Directive):
        return _fields(value) | {"time": to_datetime(value.time)}
    if isinstance(value, Message):
        return _fields(value)
    if enum := field.enum_type:
        prefix = enum.values[0].name.removesuffix("UNSPECIFIED")
        return enum.values_by_number.get(value, enum.values[0]).name.removeprefix(prefix).lower()
    return value
