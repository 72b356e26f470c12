"""Who is calling, whether they may, and how much."""

import asyncio
import hmac
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from typing import Annotated

import grpc
from msgspec import Meta
from prometheus_client import Counter

from truemark.client.connection import is_loopback
from truemark.errors import InputError
from truemark.record.api_keys import ApiKeys
from truemark.record.catalog import EVERY_SUBSCRIBER, PUBLIC, Viewer
from truemark.record.database import Database
from truemark.runtime.grpc_errors import Context, RefusedError
from truemark.runtime.rate_limit import TokenBucket
from truemark.runtime.service import Runtime
from truemark.runtime.tls import TlsSettings
from truemark.settings import from_environment

REFUSED = Counter("truemark_refused_calls", "Calls refused for their key.", ["reason"])

# All callers without a key share one quota.
_ANONYMOUS_CALLS_PER_MINUTE, _ANONYMOUS_STREAMS = 6000, 100


class ApiSettings(TlsSettings, frozen=True, kw_only=True):
    # A key for every index, without limits, that is not in the record.
    local_key: str | None = None
    # Serve a caller without a key as the public.
    anonymous: bool = False
    # Listen outside loopback even so.
    allow_anonymous: bool = False
    # How long a stream may lag behind the record, or ask for what the record does not have.
    stream_patience_seconds: Annotated[float, Meta(gt=0, le=3600)] = 30

    def check_exposure(self, address: str) -> None:
        self.check_port(address, self.local_key)
        if self.anonymous and not (self.allow_anonymous or is_loopback(address)):
            raise InputError(
                f"{address} is outside loopback, and anyone could call; unset TRUEMARK_ANONYMOUS, "
                "or set TRUEMARK_ALLOW_ANONYMOUS=true"
            )


class Quota:
    """How many calls a minute, and how many open streams, one key may have on one replica."""

    def __init__(
        self, calls_per_minute: int, streams: int, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._calls = TokenBucket(calls_per_minute, now())
        self._streams = streams
        self._now = now
        self._open = 0

    def call(self) -> None:
        if wait := ceil(self._calls.take(self._now())):
            text = f"the limit is {self._calls.per_minute} calls a minute; try again in {wait} s"
            raise RefusedError(grpc.StatusCode.RESOURCE_EXHAUSTED, text)

    @contextmanager
    def stream(self) -> Iterator[None]:
        if self._open >= self._streams:
            text = f"the limit is {self._streams} open streams; one can carry many indices"
            raise RefusedError(grpc.StatusCode.RESOURCE_EXHAUSTED, text)
        self._open += 1
        try:
            yield
        finally:
            self._open -= 1


@dataclass(frozen=True)
class Caller:
    """Who makes a call. Only a key from the record has an id. The local key has no quota."""

    viewer: Viewer
    quota: Quota | None = None
    key_id: str | None = None


class Access:
    """Checks the key of each call, over gRPC or the web, and charges the call to its quota."""

    def __init__(self, runtime: Runtime, database: Database) -> None:
        self.settings = from_environment(ApiSettings, runtime.environ)
        self.settings.check_exposure(runtime.settings.grpc_address)
        self.keys = ApiKeys(database)
        self._quotas: dict[str, Quota] = {}
        self._anonymous = Caller(PUBLIC, Quota(_ANONYMOUS_CALLS_PER_MINUTE, _ANONYMOUS_STREAMS))

    async def viewer_of(self, key: str) -> Viewer:
        """For a key that came with a web request. Raises RefusedError."""
        return _charged(await self._key_holder(key)).viewer

    async def caller(self, context: Context) -> Caller:
        """Every gRPC handler starts with this. Raises RefusedError."""
        header = dict(tuple(context.invocation_metadata() or ())).get("authorization")
        if header is None and self.settings.anonymous:
            return _charged(self._anonymous)
        scheme, _, key = str(header or "").partition(" ")
        if scheme.lower() != "bearer":
            raise _unauthenticated(
                "missing", "send a key, as the metadata `authorization: Bearer KEY`"
            )
        return _charged(await self._key_holder(key.strip()))

    async def _key_holder(self, key: str) -> Caller:
        local = self.settings.local_key
        if local and hmac.compare_digest(key.encode(errors="replace"), local.encode()):
            return Caller(EVERY_SUBSCRIBER)
        # Read each time, so that a revocation holds at once on every replica.
        found = await asyncio.to_thread(self.keys.find, key)
        if found is None:
            raise _unauthenticated("unknown", "this key is not known here")
        if found.revoked is not None:
            raise revoked()
        if found.id not in self._quotas:
            self._quotas[found.id] = Quota(found.calls_per_minute, found.streams)
        return Caller(Viewer(True, found.tickers), self._quotas[found.id], found.id)


def revoked() -> RefusedError:
    return _unauthenticated("revoked", "this key has been revoked")


def _unauthenticated(reason: str, text: str) -> RefusedError:
    REFUSED.labels(reason).inc()
    return RefusedError(grpc.StatusCode.UNAUTHENTICATED, text)


def _charged(caller: Caller) -> Caller:
    if caller.quota is not None:
        with REFUSED.labels("rate").count_exceptions(RefusedError):
            caller.quota.call()
    return caller
