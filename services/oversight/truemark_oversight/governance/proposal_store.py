"""Proposals in the record, and the rules on who may approve them."""

import time
from collections.abc import Callable

import msgspec
from msgspec.structs import replace
from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from truemark.errors import InputError, NotAllowedError
from truemark.proposals import ASK_AGAIN, WHAT_CHANGED, are_enough, digest_of
from truemark.record.actions import OVERSIGHT, exclusive, log_action
from truemark.record.database import Database
from truemark.record.staff import Person, active_staff
from truemark.record.tables import MAX_ID, approvals, jobs, proposals
from truemark_oversight.governance.conflicts import conflict_in
from truemark_oversight.governance.job_store import Job, JobState, end_job
from truemark_oversight.proposals import OPEN, Assessment, Exhibit, Proposal, ProposalState

PAGE = 200

_REVOCABLE = (ProposalState.PENDING, ProposalState.APPROVED)
# In these states it may have written to the log.
_BEGUN = (
    ProposalState.COMMITTED,
    ProposalState.DONE,
    ProposalState.NO_EFFECT,
    ProposalState.FAILED,
)
_IS_BEGUN = proposals.c.state.in_([state.value for state in _BEGUN])
_COUNT_BEGUN = select(func.count()).where(_IS_BEGUN)

_SHORTEST_DIGEST = 8
_MOST_CHANGES = 20

Amendment = Callable[[Connection, Proposal], Assessment]


class PreviewChangedError(InputError):
    """An approval was for a preview that no longer holds."""


class ProposalStore:
    """The proposals in the record, and each step from one state to the next.

    A step is one transaction, which also writes to the log of actions, and ends the job that
    has led to it, if any. Every call blocks.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, number: int) -> Proposal:
        with self._database.reading() as connection:
            return _one(connection, number)

    def page(self, *, open_only: bool = False, before_id: int = 0) -> list[Proposal]:
        """Newest first."""
        wanted = proposals.c.id < min(before_id or MAX_ID, MAX_ID)
        if open_only:
            wanted &= proposals.c.state.in_([state.value for state in OPEN])
        with self._database.reading() as connection:
            return _found(connection, wanted)

    def approved(self, kind: str) -> list[Proposal]:
        """Those of a kind that are yet to be carried out, newest first."""
        due = proposals.c.state.in_([ProposalState.APPROVED.value, ProposalState.COMMITTED.value])
        with self._database.reading() as connection:
            return _found(connection, due & (proposals.c.kind == kind))

    def carried_out_since(self, approved: int) -> list[Proposal]:
        """Those that were approved since that time, and are done or under way."""
        lately = select(approvals.c.proposal).where(approvals.c.time >= approved)
        wanted = proposals.c.state.in_([ProposalState.COMMITTED.value, ProposalState.DONE.value])
        with self._database.reading() as connection:
            return _found(connection, wanted & proposals.c.id.in_(lately), limit=None)

    def turn(self) -> tuple[int, int | None]:
        """How many proposals have been begun, and the number of one that is still under way."""
        under_way = select(proposals.c.id).filter_by(state=ProposalState.COMMITTED.value)
        with self._database.snapshot() as connection:
            return connection.execute(_COUNT_BEGUN).scalar_one(), connection.scalar(under_way)

    def pending(self) -> int:
        query = select(func.count()).where(proposals.c.state == ProposalState.PENDING.value)
        return self._database.scalar(query) or 0

    def why_barred(self, person: Person, proposal: Proposal) -> str:
        """Why a person may not approve or reject a proposal, or a blank if they may."""
        with self._database.reading() as connection:
            try:
                _check_may_decide(connection, person, proposal)
            except NotAllowedError as error:
                return str(error)
        return ""

    def propose(
        self,
        person: Person,
        kind: str,
        reason: str,
        body: bytes,
        assessment: Assessment,
        job: Job | None = None,
    ) -> Proposal:
        row = {"kind": kind, "proposer": person.name, "created": time.time_ns(), "reason": reason}
        insert = proposals.insert().values(
            **row,
            body=body,
            assessment=_as_json(assessment),
            state=ProposalState.PENDING.value,
            outcome="",
        )
        with exclusive(self._database) as connection:
            # First, since PostgreSQL would skip the number of a proposal that is undone.
            if job:
                end_job(connection, job, JobState.DONE)
            number = connection.execute(insert.returning(proposals.c.id)).scalar_one()
            proposal = _one(connection, number)
            facts = {"proposal": number, "kind": kind, "title": assessment.title, "reason": reason}
            log_action(connection, person.name, "propose", **facts, digest=proposal.digest)
            if job:
                connection.execute(update(jobs).filter_by(id=job.id).values(proposal=number))
        return proposal

    def approvable(self, person: Person, number: int, digest: str) -> Proposal:
        """The proposal, if `approve` would take this approval. Raises InputError if not."""
        with self._database.reading() as connection:
            return _approvable(connection, person, number, digest)

    def approve(
        self,
        person: Person,
        number: int,
        comment: str,
        digest: str = "",
        job: Job | None = None,
    ) -> Proposal:
        """`digest` names the preview that is approved, by its first digits or all of them."""
        with exclusive(self._database) as connection:
            proposal = _approvable(connection, person, number, digest)
            approval = {"proposal": number, "name": person.name, "time": time.time_ns()}
            connection.execute(approvals.insert(), approval)
            facts = {"proposal": number, "comment": comment, "digest": proposal.digest}
            log_action(connection, person.name, "approve", **facts)
            if _has_approvals(connection, _one(connection, number)):
                _set(connection, number, ProposalState.APPROVED, "")
            if job:
                end_job(connection, job, JobState.DONE)
            return _one(connection, number)

    def ask_again(self, old: Proposal, assessment: Assessment, changes: list[str]) -> None:
        """Replace a preview, and drop its approvals. If `old` is outdated, nothing happens."""
        if (more := len(changes) - _MOST_CHANGES) > 0:
            changes = [*changes[:_MOST_CHANGES], f"And {more:,} more."]
        preview = [Exhibit(WHAT_CHANGED, notes=changes), *assessment.preview]
        stored, number = _as_json(replace(assessment, preview=preview)), old.id
        with exclusive(self._database) as connection:
            proposal = _one(connection, number)
            if proposal.state not in _REVOCABLE or proposal.digest != old.digest:
                return
            outcome = "its effect has changed, so it has a new preview"
            connection.execute(update(proposals).filter_by(id=number).values(assessment=stored))
            connection.execute(delete(approvals).filter_by(proposal=number))
            _set(connection, number, ProposalState.PENDING, outcome)
            facts = {"proposal": number, "comment": outcome, "changes": " ".join(changes)}
            log_action(
                connection, OVERSIGHT, ASK_AGAIN, **facts, digest=digest_of(old.body, stored)
            )

    def amend(self, person: Person, number: int, reason: str, amended: Amendment) -> None:
        """Make a pending proposal material. `amended` runs in the transaction, and may refuse."""
        with exclusive(self._database) as connection:
            if (proposal := _one(connection, number)).state is not ProposalState.PENDING:
                raise InputError(f"proposal {number} was decided already")
            assessment = _as_json(amended(connection, proposal))
            connection.execute(update(proposals).filter_by(id=number).values(assessment=assessment))
            facts = {"proposal": number, "reason": reason}
            digest = digest_of(proposal.body, assessment)
            log_action(connection, person.name, "mark_material", **facts, digest=digest)

    def reject(self, person: Person, number: int, comment: str) -> Proposal:
        with exclusive(self._database) as connection:
            _check_may_decide(connection, person, _in_state(connection, number, *_REVOCABLE))
            return _settle(connection, person.name, number, ProposalState.REJECTED, comment)

    def withdraw(self, person: Person, number: int, comment: str) -> Proposal:
        with exclusive(self._database) as connection:
            if _in_state(connection, number, *_REVOCABLE).proposer != person.name:
                raise NotAllowedError("only its proposer can withdraw a proposal; others reject it")
            return _settle(connection, person.name, number, ProposalState.WITHDRAWN, comment)

    def note_wait(self, number: int, what: str) -> None:
        waiting = update(proposals).filter_by(id=number, state=ProposalState.APPROVED.value)
        with self._database.writing() as connection:
            connection.execute(waiting.values(outcome=what))

    def commit(self, number: int, digest: str = "", begun: int | None = None) -> bool:
        """Pass the point of no return, and say whether the proposal may be carried out.

        `digest` and `begun`, which is from `turn`, are as they were before its last check. If
        either has moved on, that check is void. It goes back to pending if an approver has since
        left the staff or declared a conflict.
        """
        with exclusive(self._database) as connection:
            proposal = _one(connection, number)
            if proposal.state is not ProposalState.APPROVED:
                return proposal.state is ProposalState.COMMITTED
            is_overtaken = begun not in (None, connection.scalar(_COUNT_BEGUN))
            if is_overtaken or digest not in ("", proposal.digest):
                return False
            if not _has_approvals(connection, proposal):
                lapsed = "an approval no longer counts"
                _settle(connection, OVERSIGHT, number, ProposalState.PENDING, lapsed)
                return False
            _set(connection, number, ProposalState.COMMITTED, "")
            return True

    def finish(self, number: int, state: ProposalState, outcome: str) -> None:
        with exclusive(self._database) as connection:
            if _one(connection, number).state in (ProposalState.APPROVED, ProposalState.COMMITTED):
                _settle(connection, OVERSIGHT, number, state, outcome)


def _as_json(assessment: Assessment) -> str:
    return msgspec.json.encode(assessment).decode()


def _approvable(connection: Connection, person: Person, number: int, digest: str) -> Proposal:
    proposal = _in_state(connection, number, ProposalState.PENDING)
    _check_may_decide(connection, person, proposal)
    if person.name in proposal.approvers:
        raise NotAllowedError(f"you have approved proposal {number} already")
    if 0 < len(digest) < _SHORTEST_DIGEST:
        raise InputError(f"give at least the first {_SHORTEST_DIGEST} digits of the digest")
    if not proposal.digest.startswith(digest):
        raise PreviewChangedError(
            f"proposal {number} has another preview than the one that you read, so your approval "
            "does not count; read the present one, and decide again"
        )
    return proposal


def _check_may_decide(connection: Connection, person: Person, proposal: Proposal) -> None:
    if person.name == proposal.proposer:
        raise NotAllowedError(
            "nobody can approve or reject their own proposal; it needs a second person"
        )
    if conflict := _conflict(connection, person.name, proposal):
        raise NotAllowedError(f"you have declared a conflict of interest in {conflict}")
    roles = {role for need in proposal.assessment.needs for role in need}
    if not roles & person.roles:
        raise NotAllowedError(f"proposal {proposal.id} needs the role {' or '.join(sorted(roles))}")


def _conflict(connection: Connection, name: str, proposal: Proposal) -> str | None:
    return conflict_in(connection, name, [f"#{proposal.id}", *proposal.assessment.subjects])


def _has_approvals(connection: Connection, proposal: Proposal) -> bool:
    staff = active_staff(connection)
    roles = [
        staff[name].roles
        for name in proposal.approvers
        if name in staff and not _conflict(connection, name, proposal)
    ]
    return are_enough(roles, proposal.assessment.needs)


def _in_state(connection: Connection, number: int, *states: ProposalState) -> Proposal:
    proposal = _one(connection, number)
    if proposal.state not in states:
        raise NotAllowedError(f"proposal {number} is {proposal.state} already")
    return proposal


def _settle(
    connection: Connection, actor: str, number: int, state: ProposalState, outcome: str
) -> Proposal:
    _set(connection, number, state, outcome)
    log_action(connection, actor, state.value, proposal=number, comment=outcome)
    return _one(connection, number)


def _set(connection: Connection, number: int, state: ProposalState, outcome: str) -> None:
    connection.execute(
        update(proposals).filter_by(id=number).values(state=state.value, outcome=outcome)
    )


def _one(connection: Connection, number: int) -> Proposal:
    if found := _found(connection, proposals.c.id == min(number, MAX_ID)):
        return found[0]
    raise InputError(f"there is no proposal {number}")


def _found(
    connection: Connection, wanted: ColumnElement[bool], limit: int | None = PAGE
) -> list[Proposal]:
    query = select(proposals).where(wanted).order_by(proposals.c.id.desc()).limit(limit)
    rows = connection.execute(query).all()
    given = select(approvals).where(approvals.c.proposal.in_([row.id for row in rows]))
    approved = connection.execute(given.order_by(approvals.c.time)).all()
    found = []
    for row in rows:
        fields = row._asdict()
        fields["assessment"] = msgspec.json.decode(row.assessment, type=Assessment)
        fields["state"] = ProposalState(row.state)
        approvers = [each.name for each in approved if each.proposal == row.id]
        digest = digest_of(row.body, row.assessment)
        found.append(Proposal(**fields, approvers=approvers, digest=digest))
    return found
