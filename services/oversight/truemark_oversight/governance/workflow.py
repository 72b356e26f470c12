"""A proposal's way: it is made and decided, over gRPC or in the console, and then carried out."""

import asyncio
import logging
import time
from typing import Literal

from prometheus_client import Gauge

from truemark.errors import InputError, NotAllowedError
from truemark.proposals import BEING_CHECKED, MAX_BODY_BYTES, WAITING_ITS_TURN
from truemark.record.database import persistently
from truemark.record.staff import ACTING, Person
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.governance.job_store import Job
from truemark_oversight.governance.proposal_store import PreviewChangedError, ProposalStore
from truemark_oversight.proposals import Proposal, ProposalState, checked_text
from truemark_oversight.work_progress import WorkProgress, followed

Decision = Literal["approve", "reject", "withdraw"]

PENDING = Gauge("truemark_pending_proposals", "Proposals that wait for an approval.")

_POLL_SECONDS = 0.3
_RETRY_SECONDS = 2

_log = logging.getLogger(__name__)


def checked_reason(
    oversight: OversightContext,
    person: Person,
    kind: str,
    reason: str,
    body: bytes,
    *,
    preview_only: bool,
) -> str:
    """Make the checks of a proposal that take no time. Raises InputError."""
    if kind not in oversight.kinds:
        raise InputError(f"{kind[:40]!r} is not one of {', '.join(sorted(oversight.kinds))}")
    if len(body) > MAX_BODY_BYTES:
        raise InputError("a proposal is at most 3 MiB; split it")
    if not preview_only:
        _check_acts(person)
    return checked_text("reason", reason, required=not preview_only)


def checked_comment(person: Person, decision: Decision, comment: str) -> str:
    _check_acts(person)
    return checked_text("comment", comment, required=decision != "approve")


async def propose(
    oversight: OversightContext,
    person: Person,
    kind: str,
    reason: str,
    body: bytes,
    *,
    preview_only: bool = False,
    job: Job | None = None,
) -> Proposal:
    reason = checked_reason(oversight, person, kind, reason, body, preview_only=preview_only)
    body = await oversight.kinds[kind].normalised(body)
    assessment = await oversight.kinds[kind].assess(body, reason)
    if preview_only:
        now, state = time.time_ns(), ProposalState.PENDING
        return Proposal(0, kind, person.name, now, reason, body, assessment, state, "", [])
    proposals = ProposalStore(oversight.database)
    return await asyncio.to_thread(proposals.propose, person, kind, reason, body, assessment, job)


async def decide(
    oversight: OversightContext,
    person: Person,
    number: int,
    decision: Decision,
    comment: str,
    digest: str = "",
    job: Job | None = None,
) -> Proposal:
    """`digest` is that of the preview which the person read, if their client says."""
    comment = checked_comment(person, decision, comment)
    proposals = ProposalStore(oversight.database)
    if decision != "approve":
        act = proposals.reject if decision == "reject" else proposals.withdraw
        return await asyncio.to_thread(act, person, number, comment)
    proposal = await asyncio.to_thread(proposals.approvable, person, number, digest)
    try:
        changes = await _check_again(oversight, proposal)
    except InputError as error:
        raise InputError(f"proposal {number} cannot be carried out now: {error}") from None
    if changes:
        raise PreviewChangedError(
            f"the effect of proposal {number} has changed since its preview, so your approval does "
            "not count; read the new preview, and decide again"
        )
    return await asyncio.to_thread(proposals.approve, person, number, comment, proposal.digest, job)


async def _check_again(oversight: OversightContext, proposal: Proposal) -> list[str]:
    """What has changed since its preview. If anything has, its approvers are asked again."""
    assessment = await oversight.kinds[proposal.kind].reassess(proposal)
    if changes := assessment.changes_since(proposal.assessment):
        proposals = ProposalStore(oversight.database)
        await asyncio.to_thread(proposals.ask_again, proposal, assessment, changes)
    return changes


def _check_acts(person: Person) -> None:
    if not person.roles & set(ACTING):
        raise NotAllowedError("an auditor only reads; give your own staff key with --key")


class ProposalExecutor(OversightPart):
    """Carries out approved proposals, on the active replica."""

    async def lead(self) -> None:
        """With a task for each kind and urgency, so that a long preview holds up no other."""
        async with asyncio.TaskGroup() as group:
            for kind in self.oversight.kinds:
                group.create_task(self._poll(kind, urgent=True))
                group.create_task(self._poll(kind, urgent=False))

    async def _poll(self, kind: str, *, urgent: bool) -> None:
        proposals = ProposalStore(self.database)
        while True:
            PENDING.set(await persistently(proposals.pending))
            for proposal in reversed(await persistently(proposals.approved, kind)):
                if self.oversight.kinds[kind].is_urgent(proposal) == urgent:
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
        if proposal.state is ProposalState.COMMITTED or await self._commit(proposals, proposal):
            outcome = await self.oversight.kinds[proposal.kind].carry_out(proposal)
            effect = proposal.assessment.effect
            state = ProposalState.NO_EFFECT if effect and effect.is_void else ProposalState.DONE
            await persistently(proposals.finish, proposal.id, state, outcome)

    async def _commit(self, proposals: ProposalStore, proposal: Proposal) -> bool:
        """The check counts only if no other proposal is carried out between it and the commitment.

        The record sees to that, so it holds across kinds, and while two replicas are active.
        """
        kind, begun, other = self.oversight.kinds[proposal.kind], None, None
        if not kind.is_urgent(proposal):
            begun, other = await persistently(proposals.turn)
        what = f"{WAITING_ITS_TURN} {other}" if other else await kind.waits_for(proposal)
        if what != proposal.outcome:
            await persistently(proposals.note_wait, proposal.id, what)

        async def note(progress: WorkProgress) -> None:
            if progress.step:
                doing = f"{BEING_CHECKED} {progress.step}: {progress.percent}%"
                await persistently(proposals.note_wait, proposal.id, doing)

        if what:
            return False
        if await followed(_check_again(self.oversight, proposal), note):
            return False
        return await persistently(proposals.commit, proposal.id, proposal.digest, begun)
