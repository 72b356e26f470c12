"""Buy-and-deliver confirmations, as a part of the service."""

from collections.abc import Sequence

import grpc

from truemark.v1.delivery_service_pb2_grpc import add_DeliveryServiceServicer_to_server
from truemark_publication.context import PublicationPart
from truemark_publication.delivery.delivery_service import DeliveryService


class Deliveries(PublicationPart):
    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        add_DeliveryServiceServicer_to_server(DeliveryService(self.publication), server)
        return ["truemark.v1.DeliveryService"]
