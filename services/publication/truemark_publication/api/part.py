"""The issuers' API as a part of the service."""

from collections.abc import Sequence

import grpc

from truemark.v1.index_service_pb2_grpc import add_IndexServiceServicer_to_server
from truemark_publication.api.index_service import IndexService
from truemark_publication.api.subscriptions import Subscriptions
from truemark_publication.context import PublicationContext, PublicationPart


class IndexApi(PublicationPart):
    def __init__(self, publication: PublicationContext) -> None:
        super().__init__(publication)
        self._subscriptions = Subscriptions(publication.database, publication.access)
        publication.listeners.append(self._subscriptions.announce)

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        service = IndexService(
            self.publication.database, self.publication.access, self._subscriptions
        )
        add_IndexServiceServicer_to_server(service, server)
        return ["truemark.v1.IndexService"]

    async def run(self) -> None:
        await self._subscriptions.run()
