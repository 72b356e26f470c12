"""Checking each decision in the log against what was proposed and approved."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection, Row, select

from truemark.audit.memory import LEEWAY, AuditMemory
from truemark.engine.clock import Mode
from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.inputs import AssetSet, TagSet
from truemark.engine.instants import rfc3339
from truemark.engine.log import SOURCE, Entry, OutcomePiece, Restatement, RulebookVersion
from truemark.engine.rulebook import from_json
from truemark.errors import InputError
from truemark.proposals import (
    ASK_AGAIN,
    CORRECTION,
    INTERVENTION,
    METHODOLOGY,
    OWN_SOURCE,
    are_enough,
    as_logged,
    change_message_in,
    correction_in,
    digest_of,
    directives_in,
    proposal_of,
    rulebook_of,
)
from truemark.record.actions import all_actions, first_broken
from truemark.record.staff import ACTING
from truemark.record.tables import approvals, proposals
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.mapping import instant

# These states are also the names of the actions that lead to them.
_DROPPED = ("rejected", "withdrawn")
_CARRIED_OUT = ("done", "no effect")
_FINISHED = (*_CARRIED_OUT, "failed")

_LACKS = "the log of actions lacks"


_Decision = Directive | RulebookVersion | Restatement | OutcomePiece | TagSet | AssetSet


@dataclass(frozen=True)
class ApprovedProposal:
    """A proposal that the log of actions shows to be unaltered and properly approved."""

    number: int
    kind: str
    reason: str
    body: bytes
    # Of its last approval.
    time: int
    # When its notice says that it takes effect, if it has one.
    noticed_for: str | None
    is_finished: bool


@dataclass(frozen=True)
class _Action:
    name: str
    actor: str
    time: int
    detail: dict[str, Any]
    # As they were at that time: each person's roles, and each conflict as a name and a subject.
    roles: Mapping[str, list[str]]
    conflicts: frozenset[tuple[str, str]]


class ActionHistory:
    """The log of actions by proposal, against which the record's proposals are checked.

    Its constructor and its methods raise CheckFailedError.
    """

    def __init__(self, connection: Connection) -> None:
        if (number := first_broken(connection)) is not None:
            raise CheckFailedError(f"action {number} in the log of actions was altered or removed")
        self._connection = connection
        self._actions = defaultdict[int, list[_Action]](list)
        self.count = 0
        roles, conflicts = dict[str, list[str]](), frozenset[tuple[str, str]]()
        for row in all_actions(connection):
            self.count += 1
            detail = json.loads(row.detail)
            if row.action in ("add_person", "remove_person"):
                roles = roles | {detail["name"]: detail.get("roles", "").split()}
            elif row.action == "declare_conflict":
                conflicts |= {(row.actor, detail["subject"])}
            elif row.action == "end_conflict":
                conflicts -= {(detail["name"], detail["subject"])}
            elif "proposal" in detail:
                action = _Action(row.action, row.actor, row.time, detail, roles, conflicts)
                self._actions[detail["proposal"]].append(action)

    def approved(self, number: int, subject: str) -> ApprovedProposal:
        """`subject` begins the sentence that says what is wrong."""
        row = self._connection.execute(select(proposals).filter_by(id=number)).first()
        if row is None:
            raise CheckFailedError(f"{subject} is not in the record")
        self._check_as_proposed(row, subject)
        if not self._has_approvals(row):
            raise CheckFailedError(f"{subject} lacks its approval")
        if dropped := self._named(number, *_DROPPED):
            raise CheckFailedError(f"{subject} was {dropped[0].name}")
        notices = (each.detail["effective"] for each in self._named(number, "give_notice"))
        is_finished = bool(self._named(number, *_FINISHED))
        time = max(each.time for each in self._named(number, "approve"))
        facts = number, row.kind, row.reason, row.body
        return ApprovedProposal(*facts, time, next(notices, None), is_finished)

    def done(self) -> list[int]:
        return [number for number in self._actions if self._named(number, *_CARRIED_OUT)]

    def check_none_cut_off(self) -> None:
        """Check that each proposal's rows are the ones that its actions lead to.

        The chain does not show that its end is gone, but the rows that were written with it do.
        """
        given = defaultdict[int, dict[str, int]](dict)
        for row in self._connection.execute(select(approvals)):
            given[row.proposal][row.name] = row.time
        missing = {*self._actions, *given}
        for row in self._connection.execute(select(proposals)):
            missing.discard(row.id)
            if not self._named(row.id, "propose"):
                raise CheckFailedError(f"{_LACKS} the making of proposal {row.id}")
            self._check_as_proposed(row, f"proposal {row.id}")
            self._check_approvers(row.id, given[row.id])
            self._check_state(row)
        if missing:
            raise CheckFailedError(f"proposal {min(missing)} is not in the record")

    def _check_as_proposed(self, row: Row[Any], subject: str) -> None:
        made = self._named(row.id, "propose")
        found = [(each.actor, each.detail["kind"], each.detail["reason"]) for each in made]
        if (
            found != [(row.proposer, row.kind, row.reason)]
            or abs(row.created - made[0].time) > LEEWAY
            or self._digests(row.id)[-1] != digest_of(row.body, row.assessment)
        ):
            raise CheckFailedError(f"{subject} is not as the log of actions says it was proposed")

    def _check_approvers(self, number: int, given: Mapping[str, int]) -> None:
        logged = {each.actor: each.time for each in self._of_last_preview(number, "approve")}
        for name in sorted({*given, *logged}):
            approval = f"{name}'s approval of proposal {number}"
            if name not in given:
                raise CheckFailedError(f"the record lacks {approval}")
            if name not in logged or abs(given[name] - logged[name]) > LEEWAY:
                raise CheckFailedError(f"{_LACKS} {approval}")

    def _check_state(self, row: Row[Any]) -> None:
        number, settled = row.id, self._named(row.id, *_DROPPED, *_FINISHED)
        if row.state in (*_DROPPED, *_FINISHED) and not settled:
            raise CheckFailedError(f"{_LACKS} the outcome of proposal {number}")
        if settled:
            expected = [(settled[-1].name, settled[-1].detail["comment"])]
        elif self._has_approvals(row):
            # No action marks the commitment, or says what an approved proposal waits for.
            expected = [("approved", row.outcome), ("committed", "")]
        else:
            lapses = self._named(number, "pending", ASK_AGAIN)
            expected = [("pending", lapses[-1].detail["comment"] if lapses else "")]
        if (row.state, row.outcome) not in expected:
            raise CheckFailedError(
                f"the state or the outcome of proposal {number} is not what the log of actions "
                f"leads to, which is {expected[0][0]}"
            )

    def _has_approvals(self, row: Row[Any]) -> bool:
        """Whether the last approval completed those of its last preview, and none lapsed since."""
        steps = self._of_last_preview(row.id, "approve", "pending", "mark_material")
        if not steps or (last := steps[-1]).name != "approve":
            return False
        assessment = json.loads(row.assessment)
        # During an upgrade, a replica of the first release hashes only the keys that it knows.
        known = {key: value for key, value in assessment.items() if key != "effect"}
        digests = {*self._digests(row.id), digest_of(row.body, msgspec.json.encode(known).decode())}
        subjects = {f"#{row.id}", *map(str.upper, assessment["subjects"])}
        barred = {row.proposer} | {name for name, subject in last.conflicts if subject in subjects}
        names = {e.actor for e in steps if e.name == "approve" and e.detail["digest"] in digests}
        roles = [last.roles.get(name, []) for name in names - barred]
        return are_enough(roles, assessment["needs"] or [ACTING])

    def _digests(self, number: int) -> list[str]:
        """The committee may amend what a proposal needs. Approvals from before that stand."""
        forms = self._of_last_preview(number, "propose", ASK_AGAIN, "mark_material")
        return [each.detail["digest"] for each in forms]

    def _of_last_preview(self, number: int, *names: str) -> list[_Action]:
        found = self._actions.get(number, [])
        first = max((n for n, each in enumerate(found) if each.name == ASK_AGAIN), default=0)
        return [each for each in found[first:] if each.name in names]

    def _named(self, number: int, *names: str) -> list[_Action]:
        return [each for each in self._actions.get(number, ()) if each.name in names]


class ApprovalCheck:
    """Checks that each decision in the log is what an approved proposal asked for.

    Give `read` every entry, in order. It raises CheckFailedError at the first that is not.
    """

    def __init__(self, actions: ActionHistory, memory: AuditMemory) -> None:
        self._actions = actions
        self._clocks, self.decided = memory.clocks, memory.decided
        self._logged, self._versions = memory.logged, memory.versions
        self._approved: dict[int, ApprovedProposal] = {}
        # By proposal, what an intervention asks for.
        self._directives: dict[int, list[Directive]] = {}

    def read(self, position: int, entry: Entry) -> bool:
        """Returns whether the entry counts."""
        number, body = proposal_of(entry.source), entry.body
        name = f"the {entry.kind} entry at log position {position}"
        if number is not None:
            self._check_asked_for(entry, self._proposal(number, name), name)
        if not self.decided.read(position, entry):
            return False
        if number is not None:
            if not isinstance(body, OutcomePiece):
                self._logged.setdefault(number, set()).add(entry.offset)
        elif isinstance(body, _Decision) and not self._needs_no_approval(entry.source, body):
            raise CheckFailedError(f"{name} comes from no proposal, but from {entry.source}")
        if isinstance(body, RulebookVersion):
            book = from_json(body.document)
            self._versions[book.ticker] = max(book.version, self._versions.get(book.ticker, 0))
        return True

    def gaps(self) -> Iterator[str]:
        """At the log's end: where it and the log of actions are out of step, as after a kill."""
        for number in sorted(self._logged):
            if not self._proposal(number, "an entry of the log").is_finished:
                yield f"proposal {number} is in the log, and the log of actions lacks its outcome"
        for number in self._actions.done():
            proposal = self._approved.get(number)
            is_several = proposal is not None and proposal.kind == INTERVENTION
            asked = len(directives_in(proposal.body)) if proposal and is_several else 1
            if len(self._logged.get(number, ())) < asked:
                yield f"proposal {number} was carried out, and the archive lacks an entry of it"

    def _proposal(self, number: int, name: str) -> ApprovedProposal:
        if number not in self._approved:
            subject = f"{name} is from proposal {number}, which"
            self._approved[number] = self._actions.approved(number, subject)
        return self._approved[number]

    def _needs_no_approval(self, source: str, body: _Decision) -> bool:
        """What the log opens with, and a random rebalance's secret."""
        progress = self.decided.progress
        if progress.origin is None or isinstance(body, Restatement):
            return False
        mode, is_opening = progress.origin.mode, source == SOURCE and not progress.clock_position
        if isinstance(body, Directive):
            if mode is Mode.REPLAY:
                return is_opening
            return source == OWN_SOURCE and body.event.has(Trait.AUTOMATIC)
        if isinstance(body, RulebookVersion) and (source, mode) == (SOURCE, Mode.LIVE):
            # An index that needs history enters once that is loaded. It may supersede nothing.
            book = from_json(body.document)
            return is_opening or book.version <= self._versions.get(book.ticker, book.version)
        return is_opening

    def _check_asked_for(self, entry: Entry, proposal: ApprovedProposal, name: str) -> None:
        try:
            match entry.body:
                case Directive() as found if proposal.kind == INTERVENTION:
                    is_asked_for = self._is_its_directive(found, entry.offset, proposal)
                case RulebookVersion() as found if proposal.kind == METHODOLOGY:
                    is_asked_for = entry.offset == 0 and _is_its_version(found, proposal)
                case Restatement() as found if proposal.kind == CORRECTION:
                    is_asked_for = self._is_its_restatement(found, proposal, name)
                case OutcomePiece():
                    # What it holds is checked with the restatement that names it.
                    is_asked_for = proposal.kind == CORRECTION
                case _:
                    is_asked_for = False
        except InputError:
            is_asked_for = False
        if not is_asked_for:
            raise CheckFailedError(f"{name} is not what proposal {proposal.number} asked for")

    def _is_its_directive(self, found: Directive, offset: int, proposal: ApprovedProposal) -> bool:
        if proposal.number not in self._directives:
            self._directives[proposal.number] = directives_in(proposal.body)
        asked = self._directives[proposal.number]
        # One with no time of its own gets that of a clock entry before it.
        clock = self._clocks.nearest(found.time, proposal.time)
        if offset >= len(asked):
            return False
        # The first release logged a freeze without the proposal's reason.
        is_bare = found.event is Event.FREEZE and not found.reason
        return found == as_logged(asked[offset], "" if is_bare else proposal.reason, clock)

    def _is_its_restatement(
        self, found: Restatement, proposal: ApprovedProposal, name: str
    ) -> bool:
        if found.as_of != self.decided.progress.clock_position:
            # It came too late, and counts for nothing.
            return True
        if proposal.number in self._logged:
            raise CheckFailedError(f"{name} carries out proposal {proposal.number} a second time")
        if not self.decided.progress.pieces.keys() >= {*found.pieces}:
            raise CheckFailedError(f"{name} names a piece of its outcome that the log lacks")
        asked = correction_in(proposal.body).draft(proposal.reason, self.decided)
        # The clock moves on while a restatement is worked out.
        asked = replace(asked, decided=self._clocks.nearest(found.decided, proposal.time))
        version = min(found.engine_version, asked.engine_version)
        worked_out = {"as_of": 0, "outcome": [], "pieces": [], "start": 0, "priced_until": 0}
        return replace(found, **worked_out) == replace(asked, engine_version=version)


def _is_its_version(found: RulebookVersion, proposal: ApprovedProposal) -> bool:
    """A notice may put off the time that was asked for, and never brings it forward."""
    asked = change_message_in(proposal.body)
    return (
        from_json(found.document) == rulebook_of(asked)
        and rfc3339(found.effective) == proposal.noticed_for
        and found.effective >= instant(asked.effective)
    )
