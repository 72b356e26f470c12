"""Starting a job on any replica, and working on it on the active one."""

import asyncio
import logging

import msgspec

from truemark.errors import InputError, NotAllowedError, UnavailableError
from truemark.record.database import persistently
from truemark.record.staff import Person
from truemark.runtime.grpc_errors import RefusedError
from truemark_oversight.context import OversightContext, OversightPart
from truemark_oversight.governance.job_store import (
    Job,
    JobAction,
    JobEndedError,
    JobState,
    JobStore,
)
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.governance.workflow import (
    checked_comment,
    checked_reason,
    decide,
    propose,
)
from truemark_oversight.proposals import Assessment, Proposal, ProposalState
from truemark_oversight.work_progress import WorkProgress, followed

_POLL_SECONDS = 0.2
_RETRY_SECONDS = 2
# A job that takes oversight down, as by its memory, must not do so for ever.
_MOST_STARTS = 5

_log = logging.getLogger(__name__)


async def start_proposal(
    oversight: OversightContext,
    person: Person,
    kind: str,
    reason: str,
    body: bytes,
    *,
    preview_only: bool = False,
) -> Job:
    reason = checked_reason(oversight, person, kind, reason, body, preview_only=preview_only)
    action = JobAction.PREVIEW if preview_only else JobAction.PROPOSE
    job = Job(owner=person.name, action=action, kind=kind, reason=reason)
    return await asyncio.to_thread(JobStore(oversight.database).add, job, body)


async def start_approval(
    oversight: OversightContext, person: Person, number: int, comment: str, digest: str = ""
) -> Job:
    comment = checked_comment(person, "approve", comment)
    proposals = ProposalStore(oversight.database)
    proposal = await asyncio.to_thread(proposals.approvable, person, number, digest)
    job = Job(
        owner=person.name,
        action=JobAction.APPROVE,
        kind=proposal.kind,
        reason=comment,
        proposal=number,
        digest=proposal.digest,
    )
    return await asyncio.to_thread(JobStore(oversight.database).add, job)


def result_of(oversight: OversightContext, job: Job) -> Proposal | None:
    """The preview or the proposal of a job that is done. It blocks."""
    if job.state is not JobState.DONE:
        return None
    if job.proposal:
        return ProposalStore(oversight.database).get(job.proposal)
    found = msgspec.json.decode(JobStore(oversight.database).body(job.id), type=Assessment)
    facts = job.kind, job.owner, job.created, job.reason
    return Proposal(0, *facts, b"", found, ProposalState.PENDING, "", [])


class JobRunner(OversightPart):
    """Works on the open jobs in turn, and so takes up those that a restart left unfinished."""

    def __init__(self, oversight: OversightContext) -> None:
        super().__init__(oversight)
        self._jobs = JobStore(self.database)

    async def lead(self) -> None:
        """Approvals are mostly quick, so they do not wait behind previews."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._poll(JobAction.APPROVE))
            group.create_task(self._poll(JobAction.PREVIEW, JobAction.PROPOSE))

    async def _poll(self, *actions: JobAction) -> None:
        while True:
            for job in await persistently(self._jobs.open):
                try:
                    if job.action in actions:
                        await self._run(await persistently(self._jobs.start, job))
                except JobEndedError:
                    _log.info("a job was cancelled, or taken over", extra={"job": job.id})
            await asyncio.sleep(_POLL_SECONDS)

    async def _run(self, job: Job) -> None:
        async def note(progress: WorkProgress) -> None:
            await persistently(self._jobs.note, job, progress)

        while True:
            try:
                return await followed(self._work(job), note)
            except (UnavailableError, RefusedError) as error:
                _log.warning(
                    "a job will be tried again", extra={"job": job.id, "error": str(error)}
                )
                await note(WorkProgress(f"waiting to try again: {error}"))
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            except JobEndedError:
                raise
            except InputError as error:
                outcome = str(error)
            except Exception as error:
                _log.exception("a job has failed", extra={"job": job.id})
                outcome = f"oversight failed at it, and its log says more: {error!r}"
            return await persistently(self._jobs.end, job, JobState.FAILED, outcome=outcome)

    async def _work(self, job: Job) -> None:
        oversight = self.oversight
        if job.starts > _MOST_STARTS:
            raise InputError(
                f"oversight stopped {_MOST_STARTS} times while it worked on this; find the cause "
                "in its log, and start it again"
            )
        if (person := await oversight.named(job.owner)) is None:
            raise NotAllowedError(f"{job.owner} is no longer on the staff")
        if job.action is JobAction.APPROVE:
            await decide(oversight, person, job.proposal, "approve", job.reason, job.digest, job)
            return
        asked = job.kind, job.reason, await persistently(self._jobs.body, job.id)
        if job.action is JobAction.PROPOSE:
            await propose(oversight, person, *asked, job=job)
            return
        found = await propose(oversight, person, *asked, preview_only=True)
        preview = msgspec.json.encode(found.assessment)
        await persistently(self._jobs.end, job, JobState.DONE, body=preview)
