"""Interventions as a kind of proposal, and the gRPC service that goes with them."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

import grpc
from msgspec import Struct

from truemark.engine.directives import Trait
from truemark.engine.log import Entry
from truemark.errors import InputError
from truemark.pages.formatting import counted
from truemark.proposals import as_logged, directives_in
from truemark.runtime.grpc_errors import Context, errors_as_status
from truemark.runtime.log_reader import read_clock
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.whole_log import archived_log, current_log
from truemark.settings import from_environment
from truemark.signing.keys import Keyring
from truemark.v1 import intervention_service_pb2 as pb
from truemark.v1 import intervention_service_pb2_grpc as rpc
from truemark.v1.inputs_pb2 import Tag
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.interventions.head_state import read_head_state
from truemark_oversight.interventions.preview import assess
from truemark_oversight.interventions.validation import known_ticker, normalised_body
from truemark_oversight.interventions.what_if import EngineState, WhatIf
from truemark_oversight.proposals import Assessment, Proposal, ProposalKind


class InterventionSettings(Struct, frozen=True, kw_only=True):
    # Publication's folder of private keys. With it, a key that could not sign is refused.
    signing_keys: str | None = None


class InterventionKind(ProposalKind):
    """The kind of proposal that puts directives into the log."""

    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._bus = oversight.runtime.bus
        folder = from_environment(InterventionSettings, oversight.runtime.environ).signing_keys
        self._keys = Keyring(Path(folder)) if folder else None
        # Each preview holds several copies of the engine's state.
        self._one_at_a_time = asyncio.Lock()

    async def head_state(self) -> EngineState:
        self.oversight.check_ready()
        async with self._one_at_a_time:
            return await read_head_state(self._bus)

    def normalised(self, body: bytes) -> bytes:
        return normalised_body(body)

    async def assess(self, body: bytes, reason: str) -> Assessment:
        directives = await asyncio.to_thread(directives_in, body)
        state, archive = await self.head_state(), self.oversight.archive
        async with self._one_at_a_time:
            # Only a change of feeds is priced again, from the latest trades.
            if any(each.event.has(Trait.CHANGES_FEEDS) for each in directives):
                log = await current_log(self._bus, archive)
            else:
                log = await archived_log(archive)
            return await asyncio.to_thread(assess, directives, state, log, self._keys)

    async def carry_out(self, proposal: Proposal) -> str:
        if (clock := await read_clock(self._bus)) is None:
            raise InputError("the log has no clock, and is not the one that this was proposed for")
        directives, log = directives_in(proposal.body), LogWriter(self._bus, proposal.source)
        for offset, directive in enumerate(directives):
            logged = as_logged(directive, proposal.reason, clock.time)
            await log.resume(Entry(proposal.source, offset, logged))
        return f"logged {counted(len(directives), 'directive')}, up to position {log.position}"


class InterventionService(OversightPart, rpc.InterventionServiceServicer):
    """Lists the tags in force, so that a tags file can be compared with them."""

    def __init__(self, oversight: OversightContext, kind: InterventionKind) -> None:
        super().__init__(oversight)
        self._kind = kind

    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        rpc.add_InterventionServiceServicer_to_server(self, server)
        return ["truemark.v1.InterventionService"]

    async def ListTags(self, request: pb.ListTagsRequest, context: Context) -> pb.ListTagsResponse:
        async with errors_as_status(context):
            await self.oversight.caller(context)
            what_if = await asyncio.to_thread(WhatIf, await self._kind.head_state())
            ticker = request.ticker and known_ticker(request.ticker, what_if.calculation.plans)
            tagged = sorted(what_if.tags(ticker).items())
            tags = [Tag(asset=asset, tag=tag) for tag, assets in tagged for asset in sorted(assets)]
            return pb.ListTagsResponse(clock=what_if.clock, tags=tags)
