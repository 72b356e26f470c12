"""The issuer's clients. They share their requests, and differ only in how they wait."""

import asyncio
import os
import time
from collections.abc import AsyncGenerator, AsyncIterator, Generator, Iterator, Mapping
from datetime import datetime
from functools import cached_property
from typing import Any, Self, TypeVar, Unpack

import grpc
from google.protobuf.message import Message

from truemark.client import requests
from truemark.client.connection import TIMEOUT_SECONDS, ClientSettings, Endpoint, File
from truemark.client.requests import Call, ClientRetries, LevelOptions, StreamPosition
from truemark.client.values import (
    CalendarItem,
    Checkpoint,
    Composition,
    Index,
    Level,
    Notice,
    ProForma,
    Review,
    Rulebook,
)
from truemark.errors import UnavailableError
from truemark.settings import from_environment
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark.v1.proof_service_pb2_grpc import ProofServiceStub

_Result = TypeVar("_Result")

_STUBS = {"IndexService": IndexServiceStub, "ProofService": ProofServiceStub}


class BaseClient:
    """The connection settings that both clients take."""

    _channel: Any

    def __init__(
        self,
        server: str,
        key: str | None = None,
        *,
        ca: File | None = None,
        cert: File | None = None,
        cert_key: File | None = None,
        timeout: float = TIMEOUT_SECONDS,
    ) -> None:
        """Set up a client. It connects when it is first used.

        Args:
            server: `HOST:PORT`, or `grpcs://HOST:PORT` for TLS.
            key: The API key. Defaults to TRUEMARK_KEY. Without one, the caller is anonymous.
            ca: A PEM file of the authorities to trust. Defaults to TRUEMARK_SERVER_CA, and
                then to gRPC's own.
            cert: A PEM file of the client's certificate, for a server that asks for one.
                Defaults to TRUEMARK_CLIENT_CERT.
            cert_key: That certificate's private key. Defaults to TRUEMARK_CLIENT_CERT_KEY.
            timeout: Seconds for which a call is retried before it raises UnavailableError.
        """
        key = key or from_environment(ClientSettings, os.environ).key
        self._endpoint = Endpoint(server, key, ca, cert, cert_key)
        self._timeout = timeout
        self._is_closed = False

    def _call(self, request: Message, timeout: float | None = None) -> Any:
        """Start the call that a request is named after."""
        if self._is_closed:
            raise ValueError("the client is closed")
        name = type(request).__name__.removesuffix("Request")
        (service,) = request.DESCRIPTOR.file.services_by_name
        method = getattr(_STUBS[service](self._channel), name)
        return method(request, metadata=self._endpoint.metadata, timeout=timeout)


class Client(BaseClient):
    """Reads levels, compositions and notices from a running Truemark.

    A `datetime` that is passed in needs a time zone. A request that the server refuses raises
    InputError. A method that returns an iterator fetches pages as they are needed.
    """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. Its streams end too, wherever they are being read."""
        self._is_closed = True
        if "_channel" in vars(self):
            self._channel.close()

    def indices(self) -> list[Index]:
        """The indices that the key is entitled to, in order of ticker."""
        return self._one(requests.indices())

    def level(
        self, ticker: str, at: datetime | None = None, **options: Unpack[LevelOptions]
    ) -> Level:
        """The latest level at or before an instant, in its latest revision.

        Args:
            ticker: The index, such as `BL10M-U`.
            at: The instant. By default, the latest level of all is returned.
            closes_only: Leave out the ticks between closes.
            with_workings: Include the holdings, prices and proof behind the level.
        """
        return self._one(requests.level(ticker, at, **options))

    def history(
        self,
        ticker: str,
        start: datetime | None = None,
        end: datetime | None = None,
        *,
        with_revisions: bool = False,
        **options: Unpack[LevelOptions],
    ) -> Iterator[Level]:
        """An index's levels, in order of time.

        Args:
            ticker: The index, such as `BL10M-U`.
            start: The first instant to include. By default, the index's start.
            end: The last instant to include. By default, the latest level.
            with_revisions: Put a corrected level's earlier revisions ahead of it.
            closes_only: Leave out the ticks between closes.
            with_workings: Include the holdings, prices and proof behind each level.
        """
        return self._pages(requests.history(ticker, start, end, with_revisions, **options))

    def composition(self, ticker: str, at: datetime | None = None) -> Composition:
        """The basket that is in effect at an instant.

        Args:
            ticker: The index, such as `BL10M-U`.
            at: The instant. By default, now.
        """
        return self._one(requests.composition(ticker, at))

    def compositions(self, ticker: str, end: datetime | None = None) -> Iterator[Composition]:
        """An index's baskets, latest first.

        Args:
            ticker: The index, such as `BL10M-U`.
            end: Leave out those that took effect after this instant.
        """
        return self._pages(requests.compositions(ticker, end))

    def pro_forma(self, ticker: str, at: datetime | None = None) -> ProForma | None:
        """The rebalance that is announced and not yet in effect, or None.

        Args:
            ticker: The index, such as `BL10M-U`.
            at: The instant at which it was pending. By default, now.
        """
        return self._one(requests.pro_forma(ticker, at))

    def pro_forma_revisions(self, ticker: str, at: datetime | None = None) -> list[ProForma]:
        """Every released revision of the pending pro-forma, oldest first.

        Args:
            ticker: The index, such as `BL10M-U`.
            at: The instant at which it was pending. By default, now.
        """
        return self._one(requests.pro_forma_revisions(ticker, at))

    def reviews(self, ticker: str, end: datetime | None = None) -> Iterator[Review]:
        """An index's reviews, latest first, with the reason for each asset's verdict.

        Args:
            ticker: The index, such as `BL10M-U`.
            end: Leave out those that were held after this instant.
        """
        return self._pages(requests.reviews(ticker, end))

    def calendar(
        self, ticker: str, start: datetime | None = None, end: datetime | None = None
    ) -> list[CalendarItem]:
        """The steps that the present rules schedule, and approved market events.

        Args:
            ticker: The index, such as `BL10M-U`.
            start: From when. By default, now.
            end: Until when, at most ten years on. By default, the next twelve rebalances or
                fixings are returned.
        """
        return self._one(requests.calendar(ticker, start, end))

    def rulebook(self, ticker: str, version: int | None = None) -> Rulebook:
        """An index's rules.

        Args:
            ticker: The index, such as `BL10M-U`.
            version: The version. By default, the latest.
        """
        return self._one(requests.rulebook(ticker, version))

    def notices(self, ticker: str | None = None, since: datetime | None = None) -> Iterator[Notice]:
        """Notices, starting with the last to be released.

        Args:
            ticker: One index. By default, every index that the key is entitled to.
            since: Leave out those that were released before this instant.
        """
        return self._pages(requests.notices(ticker, since))

    def checkpoints(self) -> Iterator[Checkpoint]:
        """The signed checkpoints, latest first. A kept digest shows if history is rewritten."""
        return self._pages(requests.checkpoints())

    def stream(
        self,
        *tickers: str,
        after: Mapping[str, int] | None = None,
        fingerprints: Mapping[str, str] | None = None,
        with_workings: bool = False,
        until_ended: bool = False,
    ) -> Generator[Level, None, None]:
        """Levels and corrections as they come, with no gap or repeat, through any outage.

        Raises SequenceReusedError if the server was restored from a backup, and has published
        other levels under numbers that this stream has had.

        Args:
            tickers: The indices. With none, every index that the key is entitled to.
            after: For each ticker, the last sequence number that the caller already has, or 0
                for all levels. An index that is not named starts with its latest level.
            fingerprints: For each ticker, the `fingerprint` of the level that `after` names, so
                that a restore is also noticed between two runs. Levels carry their fingerprints
                only if this is given, so pass `{}` the first time.
            with_workings: Include the holdings, prices and proof behind each level.
            until_ended: Stop once all the indices have ended, and do not wait for corrections.
        """
        position = StreamPosition(tickers, self.indices(), after, fingerprints, with_workings)
        retries = ClientRetries()
        while not self._is_closed:
            responses = self._call(position.request())
            try:
                with self._endpoint.calling():
                    for response in responses:
                        retries.succeeded()
                        yield from position.take(response)
                        if until_ended and position.have_all_ended:
                            return
            except UnavailableError as error:
                time.sleep(0 if self._is_closed else retries.delay_after(error))
            finally:
                responses.cancel()

    @cached_property
    def _channel(self) -> grpc.Channel:
        return self._endpoint.channel()

    def _one(self, call: Call[_Result]) -> _Result:
        return call.read(self._send(call))

    def _pages(self, call: Call[list[_Result]]) -> Iterator[_Result]:
        while True:
            response = self._send(call)
            yield from call.read(response)
            if not call.next_page(response):
                return

    def _send(self, call: Call[_Result]) -> Any:
        retries = ClientRetries(self._timeout)
        while True:
            try:
                with self._endpoint.calling():
                    return self._call(call.request, retries.seconds_left)
            except UnavailableError as error:
                time.sleep(retries.delay_after(error))


class AsyncClient(BaseClient):
    """`Client` for asyncio. Use it from one event loop.

    Its methods take the same parameters. Await those that return one result, and read the others
    with `async for`.
    """

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._is_closed = True
        if "_channel" in vars(self):
            await self._channel.close()

    async def indices(self) -> list[Index]:
        return await self._one(requests.indices())

    async def level(
        self, ticker: str, at: datetime | None = None, **options: Unpack[LevelOptions]
    ) -> Level:
        return await self._one(requests.level(ticker, at, **options))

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
        return await self._one(requests.composition(ticker, at))

    def compositions(self, ticker: str, end: datetime | None = None) -> AsyncIterator[Composition]:
        return self._pages(requests.compositions(ticker, end))

    async def pro_forma(self, ticker: str, at: datetime | None = None) -> ProForma | None:
        return await self._one(requests.pro_forma(ticker, at))

    async def pro_forma_revisions(self, ticker: str, at: datetime | None = None) -> list[ProForma]:
        return await self._one(requests.pro_forma_revisions(ticker, at))

    def reviews(self, ticker: str, end: datetime | None = None) -> AsyncIterator[Review]:
        return self._pages(requests.reviews(ticker, end))

    async def calendar(
        self, ticker: str, start: datetime | None = None, end: datetime | None = None
    ) -> list[CalendarItem]:
        return await self._one(requests.calendar(ticker, start, end))

    async def rulebook(self, ticker: str, version: int | None = None) -> Rulebook:
        return await self._one(requests.rulebook(ticker, version))

    def notices(
        self, ticker: str | None = None, since: datetime | None = None
    ) -> AsyncIterator[Notice]:
        return self._pages(requests.notices(ticker, since))

    def checkpoints(self) -> AsyncIterator[Checkpoint]:
        return self._pages(requests.checkpoints())

    async def stream(
        self,
        *tickers: str,
        after: Mapping[str, int] | None = None,
        fingerprints: Mapping[str, str] | None = None,
        with_workings: bool = False,
        until_ended: bool = False,
    ) -> AsyncGenerator[Level, None]:
        position = StreamPosition(tickers, await self.indices(), after, fingerprints, with_workings)
        retries = ClientRetries()
        while not self._is_closed:
            responses = self._call(position.request())
            try:
                with self._endpoint.calling():
                    async for response in responses:
                        retries.succeeded()
                        for level in position.take(response):
                            yield level
                        if until_ended and position.have_all_ended:
                            return
            except UnavailableError as error:
                await asyncio.sleep(retries.delay_after(error))
            except asyncio.CancelledError:
                # This is also how gRPC says that the channel was closed.
                task = asyncio.current_task()
                if not self._is_closed or (task and task.cancelling()):
                    raise
            finally:
                responses.cancel()

    @cached_property
    def _channel(self) -> grpc.aio.Channel:
        return self._endpoint.aio_channel()

    async def _one(self, call: Call[_Result]) -> _Result:
        return call.read(await self._send(call))

    async def _pages(self, call: Call[list[_Result]]) -> AsyncIterator[_Result]:
        while True:
            response = await self._send(call)
            for item in call.read(response):
                yield item
            if not call.next_page(response):
                return

    async def _send(self, call: Call[_Result]) -> Any:
        retries = ClientRetries(self._timeout)
        while True:
            try:
                with self._endpoint.calling():
                    return await self._call(call.request, retries.seconds_left)
            except UnavailableError as error:
                await asyncio.sleep(retries.delay_after(error))


# `help` shows the same documentation for both clients.
for _name, _method in vars(AsyncClient).items():
    if not _name.startswith("_"):
        _method.__doc__ = getattr(Client, _name).__doc__
