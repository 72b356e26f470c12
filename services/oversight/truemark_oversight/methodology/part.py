"""Changes of methodology, as a part of the service."""

import asyncio
from collections.abc import Sequence
from functools import partial

import grpc

from truemark.proposals import METHODOLOGY
from truemark.record.database import persistently
from truemark.v1.methodology_service_pb2_grpc import add_MethodologyServiceServicer_to_server
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.methodology.kind import MethodologyKind
from truemark_oversight.methodology.methodology_service import MethodologyService
from truemark_oversight.methodology.notices import conclude

_POLL_SECONDS = 0.5


class Methodology(OversightPart):
    def __init__(self, oversight: OversightContext) -> None:
        super().__init__(oversight)
        oversight.kinds[METHODOLOGY] = MethodologyKind(oversight)

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        add_MethodologyServiceServicer_to_server(MethodologyService(self.oversight), server)
        return ["truemark.v1.MethodologyService"]

    async def lead(self) -> None:
        while True:
            await persistently(partial(conclude, self.oversight.database))
            await asyncio.sleep(_POLL_SECONDS)
