"""The client for asyncio."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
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


class AsyncClient(BaseClient):
    """The same as `Client`. Use it from one event loop."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._is_closed = True
        if "_channel" in vars(self):
            await self._channel.close()

    async def indices(self) -> list[Index]:
        return await self._ask(requests.indices())

    async def level(
        self, ticker: str, at: datetime | None = None, **options: Unpack[LevelOptions]
    ) -> Level:
        return await self._ask(requests.level(ticker, at, **options))

    def history(
        self,
        ticker: str,
        start: datetime | None = None,
        end: datetime | None = None,
        *,
        with_revisions: bool = False,
        **options: Unpack[LevelOptions],
    ) -> AsyncIterator[Level]:
        return self._pages(requests.history(ticker, start, end, with_revisions, **options))

    async def composition(self, ticker: str, at: datetime | None = None) -> Composition:
        return await self._ask(requests.composition(ticker, at))

    def compositions(self, ticker: str, end: datetime | None = None) -> AsyncIterator[Composition]:
        return self._pages(requests.compositions(ticker, end))

    async def pro_forma(self, ticker: str, at: datetime | None = None) -> ProForma | None:
        return await self._ask(requests.pro_forma(ticker, at))

    def reviews(self, ticker: str, end: datetime | None = None) -> AsyncIterator[Review]:
        return self._pages(requests.reviews(ticker, end))

    async def calendar(
        self, ticker: str, start: datetime | None = None, end: datetime | None = None
    ) -> list[CalendarItem]:
        return await self._ask(requests.calendar(ticker, start, end))

    async def rulebook(self, ticker: str, version: int | None = None) -> Rulebook:
        return await self._ask(requests.rulebook(ticker, version))

    def notices(
        self, ticker: str | None = None, since: datetime | None = None
    ) -> AsyncIterator[Notice]:
        return self._pages(requests.notices(ticker, since))

    async def stream(
        self, *tickers: str, after: Mapping[str, int] | None = None, with_workings: bool = False
    ) -> AsyncGenerator[Level, None]:
        place, retries = (
            StreamPosition(tickers, after, await self.indices(), with_workings),
            ClientRetries(),
        )
        while not self._is_closed:
            call = self._method("StreamLevels")(place.request(), metadata=self._endpoint.metadata)
            try:
                with self._endpoint.calling():
                    async for response in call:
                        retries.succeeded()
                        for level in place.take(response):
                            yield level
            except UnavailableError as error:
                await asyncio.sleep(retries.pause_after(error))
            except asyncio.CancelledError:
                # This is also how gRPC says that the channel was closed.
                task = asyncio.current_task()
                if not self._is_closed or (task and task.cancelling()):
                    raise
            finally:
                call.cancel()

    @cached_property
    def _channel(self) -> grpc.aio.Channel:
        return self._endpoint.aio_channel()

    def _method(self, name: str) -> Any:
        self._check_open()
        return getattr(IndexServiceStub(self._channel), name)

    async def _ask(self, question: Question[_Answer]) -> _Answer:
        return question.read(await self._send(question))

    async def _pages(self, question: Question[list[_Answer]]) -> AsyncIterator[_Answer]:
        while True:
            response = await self._send(question)
            for item in question.read(response):
                yield item
            if not question.turn_page(response):
                return

    async def _send(self, question: Question[_Answer]) -> Any:
        retries, metadata = ClientRetries(self._timeout), self._endpoint.metadata
        while True:
            try:
                with self._endpoint.calling():
                    return await self._method(question.method)(
                        question.request, metadata=metadata, timeout=retries.seconds_left
                    )
            except UnavailableError as error:
                await asyncio.sleep(retries.pause_after(error))
