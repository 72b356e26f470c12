"""Who is calling, and whether they may."""

import asyncio
import hmac
from dataclasses import dataclass

import grpc
from prometheus_client import Counter

from truemark.record.api_keys import ApiKeys
from truemark.record.catalog import EVERY_SUBSCRIBER, PUBLIC, Viewer
from truemark.record.database import Database
from truemark.runtime.grpc_errors import Context, RefusedError
from truemark.runtime.service import Runtime
from truemark.runtime.settings import from_environment
from truemark_publication.api.quota import Quota
from truemark_publication.api.settings import ApiSettings

REFUSED = Counter("truemark_refused_calls", "Calls refused for their key.", ["reason"])

# All callers without a key share one allowance.
_ANONYMOUS_CALLS_PER_MINUTE, _ANONYMOUS_STREAMS = 6000, 100


@dataclass(frozen=True)
class Caller:
    """Only a key from the record has an id, and only the local key has no allowance."""

    viewer: Viewer
    allowance: Quota | None = None
    key_id: str | None = None


class Access:
    def __init__(self, runtime: Runtime, database: Database) -> None:
        self.settings = from_environment(ApiSettings, runtime.environ)
        self.settings.check_exposure(runtime.settings.grpc_address)
        self.keys = ApiKeys(database)
        self._allowances: dict[str, Quota] = {}
        self._anonymous = Caller(PUBLIC, Quota(_ANONYMOUS_CALLS_PER_MINUTE, _ANONYMOUS_STREAMS))

    def credentials(self) -> grpc.ServerCredentials | None:
        return self.settings.credentials()

    async def viewer(self, context: Context) -> Viewer:
        """Every gRPC handler starts with this. Raises RefusedError."""
        return (await self.caller(context)).viewer

    async def viewer_of(self, key: str) -> Viewer:
        """For a key that came by another route. Raises RefusedError."""
        return _counted(await self._holder(key)).viewer

    async def caller(self, context: Context) -> Caller:
        header = dict(tuple(context.invocation_metadata() or ())).get("authorization")
        if header is None and self.settings.anonymous:
            return _counted(self._anonymous)
        scheme, _, key = str(header or "").partition(" ")
        if scheme.lower() != "bearer":
            raise _refusal("missing", "send a key, as the metadata `authorization: Bearer KEY`")
        return _counted(await self._holder(key.strip()))

    async def _holder(self, key: str) -> Caller:
        local = self.settings.local_key
        if local and hmac.compare_digest(key.encode(errors="replace"), local.encode()):
            return Caller(EVERY_SUBSCRIBER)
        # Read each time, so that a revocation holds at once on every replica.
        found = await asyncio.to_thread(self.keys.find, key)
        if found is None:
            raise _refusal("unknown", "this key is not known here")
        if found.revoked is not None:
            raise revoked()
        if found.id not in self._allowances:
            self._allowances[found.id] = Quota(found.calls_per_minute, found.streams)
        return Caller(Viewer(True, found.tickers), self._allowances[found.id], found.id)


def revoked() -> RefusedError:
    return _refusal("revoked", "this key has been revoked")


def _refusal(reason: str, text: str) -> RefusedError:
    REFUSED.labels(reason).inc()
    return RefusedError(grpc.StatusCode.UNAUTHENTICATED, text)


def _counted(caller: Caller) -> Caller:
    if caller.allowance is not None:
        with REFUSED.labels("rate").count_exceptions(RefusedError):
            caller.allowance.call()
    return caller
