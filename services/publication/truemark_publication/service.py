"""Publication: the record, and all that issuers and the public touch. It scales by replica."""

import asyncio
from collections.abc import Sequence

import grpc
from msgspec import Struct

from truemark.record.database import Database, persistently
from truemark.runtime.service import Runtime, Service
from truemark.settings import from_environment
from truemark.v1.delivery_service_pb2_grpc import add_DeliveryServiceServicer_to_server
from truemark.v1.index_service_pb2_grpc import add_IndexServiceServicer_to_server
from truemark.v1.proof_service_pb2_grpc import add_ProofServiceServicer_to_server
from truemark.wire.frames import Shard
from truemark_publication.api.delivery_service import DeliveryService
from truemark_publication.api.index_service import IndexService
from truemark_publication.api.proof_service import ProofService
from truemark_publication.context import PublicationContext
from truemark_publication.files.folder import FileWriter
from truemark_publication.outbox.dispatcher import Dispatcher
from truemark_publication.outbox.senders import OutboxSettings
from truemark_publication.recording import Recorder
from truemark_publication.web.app import Website


class PublicationSettings(Struct, frozen=True, kw_only=True):
    database_url: str


class PublicationService(Service):
    """Every replica records levels, and serves the gRPC API and the site.

    The active one also writes the daily files and sends the mail and webhooks.
    """

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        database = Database(from_environment(PublicationSettings, runtime.environ).database_url)
        self._publication = publication = PublicationContext(runtime, database)
        self._parts = [
            Recorder(publication),
            publication.subscriptions,
            Website(publication),
            FileWriter(publication),
            Dispatcher(database, from_environment(OutboxSettings, runtime.environ)),
        ]

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        add_IndexServiceServicer_to_server(IndexService(self._publication), server)
        add_ProofServiceServicer_to_server(ProofService(self._publication), server)
        add_DeliveryServiceServicer_to_server(DeliveryService(self._publication), server)
        return [f"truemark.v1.{name}Service" for name in ("Index", "Proof", "Delivery")]

    def credentials(self) -> grpc.ServerCredentials | None:
        return self._publication.access.settings.credentials()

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
