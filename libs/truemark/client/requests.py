"""Each question as a request and a way to read its answer, for both clients to send."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, Generic, TypedDict, TypeVar, Unpack

from google.protobuf.timestamp_pb2 import Timestamp

from truemark.client import values
from truemark.client.decoding import decoded
from truemark.engine.instants import from_datetime
from truemark.errors import InputError
from truemark.v1 import index_service_pb2 as pb
from truemark.wire.mapping import timestamp

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Question(Generic[_Answer]):
    request: Any
    read: Callable[[Any], _Answer]

    @property
    def method(self) -> str:
        return type(self.request).__name__.removesuffix("Request")

    def turn_page(self, response: Any) -> bool:
        """False after the last."""
        self.request.page_token = response.next_page_token
        return bool(response.next_page_token)


class LevelOptions(TypedDict, total=False):
    closes_only: bool
    with_workings: bool


def indices() -> Question[list[values.Index]]:
    return Question(pb.ListIndicesRequest(), _each("indices", values.Index))


def level(
    ticker: str, at: datetime | None, **options: Unpack[LevelOptions]
) -> Question[values.Level]:
    request = pb.GetLevelRequest(ticker=ticker, at=_time(at), **options)
    return Question(request, lambda response: decoded(response.level, values.Level))


def history(
    ticker: str,
    start: datetime | None,
    end: datetime | None,
    with_revisions: bool,
    **options: Unpack[LevelOptions],
) -> Question[list[values.Level]]:
    request = pb.ListLevelsRequest(
        ticker=ticker, start=_time(start), end=_time(end), with_revisions=with_revisions, **options
    )
    return Question(request, _each("levels", values.Level))


def composition(ticker: str, at: datetime | None) -> Question[values.Composition]:
    request = pb.GetCompositionRequest(ticker=ticker, at=_time(at))
    return Question(request, lambda response: decoded(response.composition, values.Composition))


def compositions(ticker: str, end: datetime | None) -> Question[list[values.Composition]]:
    request = pb.ListCompositionsRequest(ticker=ticker, end=_time(end))
    return Question(request, _each("compositions", values.Composition))


def pro_forma(ticker: str, at: datetime | None) -> Question[values.ProForma | None]:
    def read(response: pb.GetProFormaResponse) -> values.ProForma | None:
        is_pending = response.HasField("pro_forma")
        return decoded(response.pro_forma, values.ProForma) if is_pending else None

    return Question(pb.GetProFormaRequest(ticker=ticker, at=_time(at)), read)


def reviews(ticker: str, end: datetime | None) -> Question[list[values.Review]]:
    request = pb.ListReviewsRequest(ticker=ticker, end=_time(end))
    return Question(request, _each("reviews", values.Review))


def calendar(
    ticker: str, start: datetime | None, end: datetime | None
) -> Question[list[values.CalendarItem]]:
    request = pb.GetCalendarRequest(ticker=ticker, start=_time(start), end=_time(end))
    return Question(request, _each("items", values.CalendarItem))


def rulebook(ticker: str, version: int | None) -> Question[values.Rulebook]:
    def read(response: pb.GetRulebookResponse) -> values.Rulebook:
        return values.Rulebook(
            ticker=response.ticker,
            version=response.version,
            versions=tuple(response.versions),
            rules=json.loads(response.document, parse_float=Decimal),
        )

    return Question(pb.GetRulebookRequest(ticker=ticker, version=version or 0), read)


def notices(ticker: str | None, since: datetime | None) -> Question[list[values.Notice]]:
    request = pb.ListNoticesRequest(ticker=ticker or "", since=_time(since))
    return Question(request, _each("notices", values.Notice))


def _each(field: str, kind: type[_Answer]) -> Callable[[Any], list[_Answer]]:
    return lambda response: [decoded(message, kind) for message in getattr(response, field)]


def _time(moment: datetime | None) -> Timestamp | None:
    if moment is None:
        return None
    if not isinstance(moment, datetime) or moment.utcoffset() is None:
        raise InputError(f"{moment!r} is not a datetime with a time zone")
    return timestamp(from_datetime(moment))
