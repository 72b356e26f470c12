"""Publication: the record, and all that issuers and the public touch. It scales by replica."""

import asyncio
from collections.abc import Sequence

import grpc
from msgspec import Struct

from truemark.record.database import Database, persistently
from truemark.runtime.service import Runtime, Service
from truemark.settings import from_environment
from truemark.wire.frames import Shard
from truemark_publication.access import Access
from truemark_publication.api.delivery_service import DeliveryService
from truemark_publication.api.index_service import IndexService
from truemark_publication.api.proof_service import ProofService
from truemark_publication.context import PublicationContext
from truemark_publication.files.folder import FileWriter
from truemark_publication.outbox.dispatcher import Outbox
from truemark_publication.recording import Recorder
from truemark_publication.web.app import Website

_PARTS = (Recorder, IndexService, ProofService, DeliveryService, Website, FileWriter, Outbox)


class PublicationSettings(Struct, frozen=True, kw_only=True):
    database_url: str


class PublicationService(Service):
    """Every replica records levels, and serves the gRPC API and the site.

    The active one also writes the daily files and sends the mail and webhooks.
    """

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        database = Database(from_environment(PublicationSettings, runtime.environ).database_url)
        self._publication = PublicationContext(runtime, database, Access(runtime, database))
        self._parts = [part(self._publication) for part in _PARTS]

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        return [name for part in self._parts for name in part.register(server)]

    def credentials(self) -> grpc.ServerCredentials | None:
        return self._publication.access.credentials()

    async def run(self) -> None:
        self.runtime.wait_for("the database")
        await persistently(self._publication.database.migrate)
        for part in self._parts:
            await part.prepare()
        async with asyncio.TaskGroup() as group:
            await self.runtime.join()
            for part in self._parts:
                group.create_task(part.run())
            self.runtime.set_ready()
            await self.runtime.share(1, self._lead)

    async def _lead(self, _: Shard) -> None:
        async with asyncio.TaskGroup() as group:
            for part in self._parts:
                group.create_task(part.lead())
