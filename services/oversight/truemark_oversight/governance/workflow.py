"""A proposal's way: it is made and decided, over gRPC or in the console, and then carried out."""

import asyncio
import logging
import time
from typing import Literal

from prometheus_client import Gauge

from truemark.errors import InputError, NotAllowedError
from truemark.proposals import MAX_BODY_BYTES
from truemark.record.database import persistently
from truemark.record.staff import ACTING, Person
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.proposals import Proposal, ProposalState, checked_text

Decision = Literal["approve", "reject", "withdraw"]

PENDING = Gauge("truemark_pending_proposals", "Proposals that wait for an approval.")

_POLL_SECONDS = 0.3
_RETRY_SECONDS = 2

_log = logging.getLogger(__name__)


async def propose(
    oversight: OversightContext,
    person: Person,
    kind: str,
    reason: str,
    body: bytes,
    *,
    preview_only: bool = False,
) -> Proposal:
    if kind not in oversight.kinds:
        raise InputError(f"{kind[:40]!r} is not one of {', '.join(sorted(oversight.kinds))}")
    if len(body) > MAX_BODY_BYTES:
        raise InputError("a proposal is at most 3 MiB; split it")
    if not preview_only:
        _check_acts(person)
    reason = checked_text("reason", reason, required=not preview_only)
    body = await asyncio.to_thread(oversight.kinds[kind].normalised, body)
    assessment = await oversight.kinds[kind].assess(body, reason)
    if preview_only:
        now, state = time.time_ns(), ProposalState.PENDING
        return Proposal(0, kind, person.name, now, reason, body, assessment, state, "", [])
    proposals = ProposalStore(oversight.database)
    return await asyncio.to_thread(proposals.propose, person, kind, reason, body, assessment)


async def decide(
    oversight: OversightContext, person: Person, number: int, decision: Decision, comment: str
) -> Proposal:
    _check_acts(person)
    comment = checked_text("comment", comment, required=decision != "approve")
    proposals = ProposalStore(oversight.database)
    act = {"approve": proposals.approve, "reject": proposals.reject, "withdraw": proposals.withdraw}
    return await asyncio.to_thread(act[decision], person, number, comment)


def _check_acts(person: Person) -> None:
    if not person.roles & set(ACTING):
        raise NotAllowedError("an auditor only reads; give your own staff key with --key")


class ProposalExecutor(OversightPart):
    """Carries out approved proposals, on the active replica."""

    async def lead(self) -> None:
        """Each kind has a task of its own, so that a long correction holds up no intervention."""
        async with asyncio.TaskGroup() as group:
            for kind in self.oversight.kinds:
                group.create_task(self._poll(kind))

    async def _poll(self, kind: str) -> None:
        proposals = ProposalStore(self.database)
        while True:
            PENDING.set(await persistently(proposals.pending))
            for proposal in reversed(await persistently(proposals.approved, kind)):
                await self._try(proposals, proposal)
            await asyncio.sleep(_POLL_SECONDS)

    async def _try(self, proposals: ProposalStore, proposal: Proposal) -> None:
        try:
            await self._advance(proposals, proposal)
        except InputError as error:
            await persistently(proposals.finish, proposal.id, ProposalState.FAILED, str(error))
        except Exception:
            # It stays as it is, and the archive and surveillance go on.
            _log.exception("a proposal will be tried again", extra={"proposal": proposal.id})
            await asyncio.sleep(_RETRY_SECONDS)

    async def _advance(self, proposals: ProposalStore, proposal: Proposal) -> None:
        kind = self.oversight.kinds[proposal.kind]
        if proposal.state is ProposalState.APPROVED and (what := await kind.waits_for(proposal)):
            if what != proposal.outcome:
                await persistently(proposals.note_wait, proposal.id, what)
        elif await persistently(proposals.commit, proposal.id):
            outcome = await kind.carry_out(proposal)
            await persistently(proposals.finish, proposal.id, ProposalState.DONE, outcome)
