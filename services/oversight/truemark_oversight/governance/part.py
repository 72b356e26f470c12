"""Carrying out what has been approved, as a part of the service."""

import asyncio
import logging
from collections.abc import Sequence
from functools import partial

import grpc
from prometheus_client import Gauge

from truemark.errors import InputError
from truemark.record.database import persistently
from truemark.v1.governance_service_pb2_grpc import add_GovernanceServiceServicer_to_server
from truemark_oversight.context import OversightPart
from truemark_oversight.governance.governance_service import GovernanceService
from truemark_oversight.governance.kinds import Proposal, ProposalState
from truemark_oversight.governance.proposals import Proposals

PENDING = Gauge("truemark_pending_proposals", "Proposals that wait for an approval.")

_POLL_SECONDS = 0.3
_RETRY_SECONDS = 2

_log = logging.getLogger(__name__)


class Governance(OversightPart):
    def register(self, server: grpc.aio.Server) -> Sequence[str]:
        add_GovernanceServiceServicer_to_server(GovernanceService(self.oversight), server)
        return ["truemark.v1.GovernanceService"]

    async def lead(self) -> None:
        """Each kind is taken in order, and a long correction holds up no intervention."""
        async with asyncio.TaskGroup() as group:
            for kind in self.oversight.kinds:
                group.create_task(self._attend(kind))

    async def _attend(self, kind: str) -> None:
        proposals = Proposals(self.oversight.database)
        while True:
            PENDING.set(await persistently(proposals.pending))
            for proposal in reversed(await persistently(partial(proposals.approved, kind))):
                await self._try(proposals, proposal)
            await asyncio.sleep(_POLL_SECONDS)

    async def _try(self, proposals: Proposals, proposal: Proposal) -> None:
        try:
            await self._advance(proposals, proposal)
        except InputError as error:
            await persistently(
                partial(proposals.finish, proposal.id, ProposalState.FAILED, str(error))
            )
        except Exception:
            # It stays as it is, and the archive and surveillance go on.
            _log.exception("a proposal will be tried again", extra={"proposal": proposal.id})
            await asyncio.sleep(_RETRY_SECONDS)

    async def _advance(self, proposals: Proposals, proposal: Proposal) -> None:
        kind = self.oversight.kinds[proposal.kind]
        if proposal.state is ProposalState.APPROVED and (what := await kind.waits_for(proposal)):
            if what != proposal.outcome:
                await persistently(partial(proposals.note_wait, proposal.id, what))
        elif await persistently(partial(proposals.commit, proposal.id)):
            outcome = await kind.carry_out(proposal)
            await persistently(partial(proposals.finish, proposal.id, ProposalState.DONE, outcome))
