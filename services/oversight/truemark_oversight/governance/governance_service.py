"""The gRPC service for proposals, jobs, conflicts and the log of actions."""

from collections.abc import Iterable

from sqlalchemy import select

from truemark.errors import InputError
from truemark.record.staff import ACTING, Person
from truemark.record.tables import actions
from truemark.runtime.grpc_errors import Context, errors_as_status
from truemark.v1 import governance_service_pb2 as pb
from truemark.v1 import governance_service_pb2_grpc as rpc
from truemark.wire.mapping import timestamp
from truemark_oversight.context import OversightPart, require_role, row_message, staff_call
from truemark_oversight.governance import conflicts
from truemark_oversight.governance.job_store import Job, JobStore
from truemark_oversight.governance.jobs import result_of, start_approval, start_proposal
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.governance.workflow import Decision, decide, propose
from truemark_oversight.proposals import Exhibit, Proposal, checked_text

_DECISIONS: dict[int, Decision] = {
    pb.DECISION_APPROVE: "approve",
    pb.DECISION_REJECT: "reject",
    pb.DECISION_WITHDRAW: "withdraw",
}
_ACTIONS_PAGE = 1000


class GovernanceService(OversightPart, rpc.GovernanceServiceServicer):
    async def Propose(self, request: pb.ProposeRequest, context: Context) -> pb.ProposeResponse:
        async with errors_as_status(context):
            person = await self.oversight.caller(context)
            asked = request.kind, request.reason, request.body
            made = await propose(self.oversight, person, *asked, preview_only=request.preview_only)
            return pb.ProposeResponse(proposal=_message(made, made.assessment.preview))

    async def Decide(self, request: pb.DecideRequest, context: Context) -> pb.DecideResponse:
        async with errors_as_status(context):
            person = await self.oversight.caller(context)
            if (decision := _DECISIONS.get(request.decision)) is None:
                raise InputError("the decision is not set")
            said = decision, request.comment, request.digest
            proposal = await decide(self.oversight, person, request.id, *said)
            return pb.DecideResponse(proposal=_message(proposal))

    async def StartJob(self, request: pb.StartJobRequest, context: Context) -> pb.StartJobResponse:
        async with errors_as_status(context):
            oversight, person = self.oversight, await self.oversight.caller(context)
            new, said = request.propose, request.approve
            if request.HasField("propose"):
                asked = new.kind, new.reason, new.body
                job = await start_proposal(oversight, person, *asked, preview_only=new.preview_only)
            elif said.decision == pb.DECISION_APPROVE:
                job = await start_approval(oversight, person, said.id, said.comment, said.digest)
            else:
                raise InputError("a job proposes or approves; reject and withdraw with Decide")
            return pb.StartJobResponse(job=_job_message(job))

    @staff_call
    def GetJob(self, request: pb.GetJobRequest, _: Person) -> pb.GetJobResponse:
        job = JobStore(self.database).get(request.id)
        return pb.GetJobResponse(job=_job_message(job, result_of(self.oversight, job)))

    @staff_call
    def ListJobs(self, request: pb.ListJobsRequest, _: Person) -> pb.ListJobsResponse:
        return pb.ListJobsResponse(jobs=map(_job_message, JobStore(self.database).open()))

    @staff_call
    def CancelJob(self, request: pb.CancelJobRequest, person: Person) -> pb.CancelJobResponse:
        job = JobStore(self.database).cancel(person, request.id)
        return pb.CancelJobResponse(job=_job_message(job))

    @staff_call
    def GetProposal(self, request: pb.GetProposalRequest, _: Person) -> pb.GetProposalResponse:
        proposal = ProposalStore(self.database).get(request.id)
        return pb.GetProposalResponse(proposal=_message(proposal, proposal.assessment.preview))

    @staff_call
    def ListProposals(
        self, request: pb.ListProposalsRequest, _: Person
    ) -> pb.ListProposalsResponse:
        store = ProposalStore(self.database)
        page = store.page(open_only=request.open_only, before_id=request.before_id)
        return pb.ListProposalsResponse(proposals=map(_message, page))

    @staff_call
    def DeclareConflict(
        self, request: pb.DeclareConflictRequest, person: Person
    ) -> pb.DeclareConflictResponse:
        if request.subject:
            require_role(person, *ACTING)
            reason = checked_text("reason", request.reason)
            if name := checked_text("name", request.end_for, required=False):
                conflicts.end(self.database, person, name, request.subject, reason)
            else:
                conflicts.declare(self.database, person, request.subject, reason)
        declared = conflicts.declared(self.database)
        return pb.DeclareConflictResponse(
            conflicts=[pb.Conflict(name=name, subject=subject) for name, subject in declared]
        )

    @staff_call
    def ListActions(self, request: pb.ListActionsRequest, _: Person) -> pb.ListActionsResponse:
        query = select(actions).where(actions.c.id > min(request.after_id, 2**62))
        rows = self.database.rows(query.order_by(actions.c.id).limit(_ACTIONS_PAGE))
        return pb.ListActionsResponse(actions=[row_message(pb.StaffAction, row) for row in rows])


def _job_message(job: Job, result: Proposal | None = None) -> pb.Job:
    return pb.Job(
        id=job.id,
        owner=job.owner,
        created=timestamp(job.created),
        action=job.action.value,
        title=job.title,
        state=job.state.value,
        step=job.step,
        percent=job.percent,
        outcome=job.outcome,
        proposal=job.proposal,
        digest=job.digest,
        result=_message(result, result.assessment.preview) if result else None,
    )


def _message(proposal: Proposal, preview: Iterable[Exhibit] = ()) -> pb.Proposal:
    assessment = proposal.assessment
    return pb.Proposal(
        id=proposal.id,
        kind=proposal.kind,
        proposer=proposal.proposer,
        created=timestamp(proposal.created),
        reason=proposal.reason,
        title=assessment.title,
        state=proposal.state.value,
        outcome=proposal.outcome,
        subjects=assessment.subjects,
        needs=[" or ".join(need) for need in assessment.needs],
        approvers=proposal.approvers,
        preview=map(Exhibit.message, preview),
        digest=proposal.digest,
    )
