"""Changes of methodology, as a part of the service."""

from collections.abc import Sequence
from functools import partial

import grpc

from truemark.proposals.methodology import KIND
from truemark.record.database import persistently
from truemark.runtime.lulls import pause
from truemark.v1.methodology_service_pb2_grpc import add_MethodologyServiceServicer_to_server
from truemark_oversight.methodology.kind import MethodologyKind
from truemark_oversight.methodology.methodology_service import MethodologyService
from truemark_oversight.methodology.notices import conclude
from truemark_oversight.office import Office, Part

_POLL_SECONDS = 0.5


class Methodology(Part):
    def __init__(self, office: Office) -> None:
        super().__init__(office)
        office.kinds[KIND] = MethodologyKind(office)

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        add_MethodologyServiceServicer_to_server(MethodologyService(self.office), server)
        return ["truemark.v1.MethodologyService"]

    async def lead(self) -> None:
        while True:
            await persistently(partial(conclude, self.office.database))
            await pause(_POLL_SECONDS)
