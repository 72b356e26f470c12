"""What the parts of publication share."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from truemark.engine.results import LevelFrame
from truemark.record.catalog import Catalog, Viewer
from truemark.record.database import Database
from truemark.runtime.grpc_errors import Context, errors_as_status
from truemark.runtime.service import Runtime, ServicePart
from truemark_publication.access import Access

_Part = TypeVar("_Part", bound="PublicationPart")
_Request = TypeVar("_Request")
_Response = TypeVar("_Response")


@dataclass
class PublicationContext:
    """The bus, the record and the check of keys, and who listens for newly recorded levels."""

    runtime: Runtime
    database: Database
    access: Access
    # Each hears of a frame once it is in the record, or of None if frames may have been missed.
    listeners: list[Callable[[LevelFrame | None], None]] = field(default_factory=list)
    # Callers have threads of their own, so that recording and live streams never wait for them.
    _threads: Executor = field(default_factory=lambda: ThreadPoolExecutor(3, "api"))

    def announce(self, frame: LevelFrame | None) -> None:
        for listener in self.listeners:
            listener(frame)

    async def read(self, viewer: Viewer, read: Callable[[Catalog], _Response]) -> _Response:
        """Run a function on a viewer's catalog, off the event loop."""
        return await asyncio.get_running_loop().run_in_executor(
            self._threads, lambda: read(Catalog(self.database, viewer))
        )


class PublicationPart(ServicePart):
    """One job of the service. A part that is a gRPC service is also its own servicer."""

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
