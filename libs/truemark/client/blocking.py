"""The client for ordinary code."""

import time
from collections.abc import Generator, Iterator, Mapping
from datetime import datetime
from functools import cached_property
from typing import Any, Self, TypeVar, Unpack

import grpc

from truemark.client import requests
from truemark.client.base import BaseClient
from truemark.client.requests import LevelOptions, Question
from truemark.client.resuming import ClientRetries, StreamPosition
from truemark.client.values import (
    CalendarItem,
    Composition,
    Index,
    Level,
    Notice,
    ProForma,
    Review,
    Rulebook,
)
from truemark.errors import UnavailableError
from truemark.v1.index_service_pb2_grpc import IndexServiceStub

_Answer = TypeVar("_Answer")


class Client(BaseClient):
    """Reads a Truemark's record. A request that it refuses raises InputError."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Its streams end too, in whichever thread they are."""
        self._is_closed = True
        if "_channel" in vars(self):
            self._channel.close()

    def indices(self) -> list[Index]:
        """Those that the key is entitled to."""
        return self._ask(requests.indices())

    def level(
        self, ticker: str, at: datetime | None = None, **options: Unpack[LevelOptions]
    ) -> Level:
        """The latest at or before `at`."""
        return self._ask(requests.level(ticker, at, **options))

    def history(
        self,
        ticker: str,
        start: datetime | None = None,
        end: datetime | None = None,
        *,
        with_revisions: bool = False,
        **options: Unpack[LevelOptions],
    ) -> Iterator[Level]:
        """In order of time, both ends included."""
        return self._pages(requests.history(ticker, start, end, with_revisions, **options))

    def composition(self, ticker: str, at: datetime | None = None) -> Composition:
        """The basket in effect now, or at an instant."""
        return self._ask(requests.composition(ticker, at))

    def compositions(self, ticker: str, end: datetime | None = None) -> Iterator[Composition]:
        """Latest first."""
        return self._pages(requests.compositions(ticker, end))

    def pro_forma(self, ticker: str, at: datetime | None = None) -> ProForma | None:
        """None unless a rebalance is announced and not yet in effect."""
        return self._ask(requests.pro_forma(ticker, at))

    def reviews(self, ticker: str, end: datetime | None = None) -> Iterator[Review]:
        """Latest first."""
        return self._pages(requests.reviews(ticker, end))

    def calendar(
        self, ticker: str, start: datetime | None = None, end: datetime | None = None
    ) -> list[CalendarItem]:
        """By default, the next twelve rebalances or fixings."""
        return self._ask(requests.calendar(ticker, start, end))

    def rulebook(self, ticker: str, version: int | None = None) -> Rulebook:
        """By default, the latest version."""
        return self._ask(requests.rulebook(ticker, version))

    def notices(self, ticker: str | None = None, since: datetime | None = None) -> Iterator[Notice]:
        """The last to be released first."""
        return self._pages(requests.notices(ticker, since))

    def stream(
        self, *tickers: str, after: Mapping[str, int] | None = None, with_workings: bool = False
    ) -> Generator[Level, None, None]:
        """Levels and corrections as they come, with no gap or repeat, through any outage.

        With no ticker, of every index. Each starts past its sequence number in `after`, or else
        with its latest level.
        """
        place, retries = (
            StreamPosition(tickers, after, self.indices(), with_workings),
            ClientRetries(),
        )
        while not self._is_closed:
            call = self._method("StreamLevels")(place.request(), metadata=self._endpoint.metadata)
            try:
                with self._endpoint.calling():
                    for response in call:
                        retries.succeeded()
                        yield from place.take(response)
            except UnavailableError as error:
                time.sleep(0 if self._is_closed else retries.pause_after(error))
            finally:
                call.cancel()

    @cached_property
    def _channel(self) -> grpc.Channel:
        return self._endpoint.channel()

    def _method(self, name: str) -> Any:
        self._check_open()
        return getattr(IndexServiceStub(self._channel), name)

    def _ask(self, question: Question[_Answer]) -> _Answer:
        return question.read(self._send(question))

    def _pages(self, question: Question[list[_Answer]]) -> Iterator[_Answer]:
        while True:
            response = self._send(question)
            yield from question.read(response)
            if not question.turn_page(response):
                return

    def _send(self, question: Question[_Answer]) -> Any:
        retries, metadata = ClientRetries(self._timeout), self._endpoint.metadata
        while True:
            try:
                with self._endpoint.calling():
                    return self._method(question.method)(
                        question.request, metadata=metadata, timeout=retries.seconds_left
                    )
            except UnavailableError as error:
                time.sleep(retries.pause_after(error))
