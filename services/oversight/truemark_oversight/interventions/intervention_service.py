"""The gRPC service that a tags file is compared against."""

import asyncio

from truemark.runtime.grpc_errors import Context, answering
from truemark.v1 import intervention_service_pb2 as pb
from truemark.v1.inputs_pb2 import Tag
from truemark.v1.intervention_service_pb2_grpc import InterventionServiceServicer
from truemark_oversight.context import OversightContext
from truemark_oversight.interventions.checks import known_ticker
from truemark_oversight.interventions.kind import InterventionKind
from truemark_oversight.interventions.what_if import WhatIf


class InterventionService(InterventionServiceServicer):
    def __init__(self, oversight: OversightContext, kind: InterventionKind) -> None:
        self.oversight = oversight
        self._kind = kind

    async def ListTags(self, request: pb.ListTagsRequest, context: Context) -> pb.ListTagsResponse:
        async with answering(context):
            await self.oversight.caller(context)
            fork = await asyncio.to_thread(WhatIf, await self._kind.present())
            ticker = request.ticker and known_ticker(request.ticker, fork.calculation.plans)
            tagged = sorted(fork.tags(ticker).items())
            tags = [Tag(asset=asset, tag=tag) for tag, assets in tagged for asset in sorted(assets)]
            return pb.ListTagsResponse(clock=fork.clock, tags=tags)
