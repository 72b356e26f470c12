"""The gRPC service for proposals, conflicts and the log of actions."""

import asyncio
from collections.abc import Iterable

from sqlalchemy import select

from truemark.errors import InputError
from truemark.record.staff import ACTING
from truemark.record.tables import actions
from truemark.runtime.grpc_errors import Context, answering
from truemark.v1 import governance_service_pb2 as pb
from truemark.v1.governance_service_pb2_grpc import GovernanceServiceServicer
from truemark.wire.mapping import timestamp
from truemark_oversight.context import OversightContext
from truemark_oversight.governance import conflicts
from truemark_oversight.governance.deciding import Decision, checked_text, decide, propose
from truemark_oversight.governance.kinds import OPEN, Exhibit, Proposal, ProposalState
from truemark_oversight.governance.proposals import Proposals

_DECISIONS: dict[int, Decision] = {
    pb.DECISION_APPROVE: "approve",
    pb.DECISION_REJECT: "reject",
    pb.DECISION_WITHDRAW: "withdraw",
}
_ACTIONS_PAGE = 1000


class GovernanceService(GovernanceServiceServicer):
    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._proposals = Proposals(oversight.database)

    async def Propose(self, request: pb.ProposeRequest, context: Context) -> pb.ProposeResponse:
        async with answering(context):
            person = await self.oversight.caller(context)
            proposal = await propose(
                self.oversight,
                person,
                request.kind,
                request.reason,
                request.body,
                preview_only=request.preview_only,
            )
            return pb.ProposeResponse(proposal=_message(proposal, proposal.assessment.preview))

    async def Decide(self, request: pb.DecideRequest, context: Context) -> pb.DecideResponse:
        async with answering(context):
            person = await self.oversight.caller(context)
            if request.decision not in _DECISIONS:
                raise InputError("the decision is not set")
            decision = _DECISIONS[request.decision]
            proposal = await decide(self.oversight, person, request.id, decision, request.comment)
            return pb.DecideResponse(proposal=_message(proposal))

    async def GetProposal(
        self, request: pb.GetProposalRequest, context: Context
    ) -> pb.GetProposalResponse:
        async with answering(context):
            await self.oversight.caller(context)
            proposal = await asyncio.to_thread(self._proposals.get, request.id)
            return pb.GetProposalResponse(proposal=_message(proposal, proposal.assessment.preview))

    async def ListProposals(
        self, request: pb.ListProposalsRequest, context: Context
    ) -> pb.ListProposalsResponse:
        async with answering(context):
            await self.oversight.caller(context)
            states = OPEN if request.open_only else tuple(ProposalState)
            page = await asyncio.to_thread(self._proposals.page, states, request.before_id)
            return pb.ListProposalsResponse(proposals=map(_message, page))

    async def DeclareConflict(
        self, request: pb.DeclareConflictRequest, context: Context
    ) -> pb.DeclareConflictResponse:
        async with answering(context):
            database, subject = self.oversight.database, request.subject
            if not subject:
                await self.oversight.caller(context)
            else:
                person = await self.oversight.caller(context, ACTING)
                reason = checked_text("reason", request.reason)
                if name := checked_text("name", request.end_for, needed=False):
                    await asyncio.to_thread(conflicts.end, database, person, name, subject, reason)
                else:
                    await asyncio.to_thread(conflicts.declare, database, person, subject, reason)
            standing = await asyncio.to_thread(conflicts.standing, database)
            return pb.DeclareConflictResponse(
                conflicts=[pb.Conflict(name=name, subject=subject) for name, subject in standing]
            )

    async def ListActions(
        self, request: pb.ListActionsRequest, context: Context
    ) -> pb.ListActionsResponse:
        async with answering(context):
            await self.oversight.caller(context)
            return await asyncio.to_thread(self._actions, min(request.after_id, 2**62))

    def _actions(self, after: int) -> pb.ListActionsResponse:
        query = select(actions).where(actions.c.id > after).order_by(actions.c.id)
        with self.oversight.database.reading() as connection:
            rows = connection.execute(query.limit(_ACTIONS_PAGE)).mappings().all()
        return pb.ListActionsResponse(
            actions=[pb.StaffAction(**{**row, "time": timestamp(row["time"])}) for row in rows]
        )


def exhibit_message(exhibit: Exhibit) -> pb.Exhibit:
    rows = [pb.ExhibitRow(cells=cells) for cells in exhibit.rows]
    return pb.Exhibit(title=exhibit.title, header=exhibit.header, rows=rows, notes=exhibit.notes)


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
        preview=map(exhibit_message, preview),
    )
