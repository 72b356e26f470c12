"""What the parts of publication share."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from truemark.record.catalog import Catalog, Viewer
from truemark.record.database import Database
from truemark.runtime.grpc_errors import Context, errors_as_status
from truemark.runtime.service import Runtime, ServicePart
from truemark_publication.access import Access
from truemark_publication.subscriptions import Subscriptions

_Part = TypeVar("_Part", bound="PublicationPart")
_Request = TypeVar("_Request")
_Response = TypeVar("_Response")


class PublicationContext:
    """The bus, the record, the check of keys, and the open streams of levels."""

    def __init__(self, runtime: Runtime, database: Database) -> None:
        self.runtime = runtime
        self.database = database
        self.access = Access(runtime, database)
        self.subscriptions = Subscriptions(database, self.access)
        # Callers have threads of their own, so that recording and live streams never wait for them.
        self._threads = ThreadPoolExecutor(3, "api")

    async def read(self, viewer: Viewer, read: Callable[[Catalog], _Response]) -> _Response:
        """Run a function on a viewer's catalog, off the event loop."""
        return await asyncio.get_running_loop().run_in_executor(
            self._threads, lambda: read(Catalog(self.database, viewer))
        )


class PublicationPart(ServicePart):
    """One job of the service, or one of its gRPC services."""

    def __init__(self, publication: PublicationContext) -> None:
        self.publication = publication


def catalog_call(
    method: Callable[[_Part, _Request, Catalog], _Response],
) -> Callable[[_Part, _Request, Context], Coroutine[None, None, _Response]]:
    """Make a gRPC handler of a blocking method, which is given the catalog of the caller's key."""

    async def handler(self: _Part, request: _Request, context: Context) -> _Response:
        async with errors_as_status(context):
            caller = await self.publication.access.caller(context)
            return await self.publication.read(caller.viewer, partial(method, self, request))

    return handler
