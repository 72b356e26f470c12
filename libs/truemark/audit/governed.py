"""The record's proposals, held against the log of actions."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, select

from truemark.proposals import are_enough, digest_of
from truemark.record.actions import all_actions, first_broken
from truemark.record.staff import ACTING
from truemark.record.tables import approvals, proposals
from truemark.signing.signed_level import CheckFailedError

# These states are also the names of the actions that lead to them.
_DROPPED = ("rejected", "withdrawn")
_FINISHED = ("done", "failed")


@dataclass(frozen=True)
class Approved:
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
    # The actor's at that time.
    roles: list[str]
    detail: dict[str, Any]


class Governed:
    """Its constructor and methods raise CheckFailedError."""

    def __init__(self, connection: Connection) -> None:
        if (number := first_broken(connection)) is not None:
            raise CheckFailedError(f"action {number} in the log of actions was altered or removed")
        self._connection = connection
        self._actions = defaultdict[int, list[_Action]](list)
        self.actions = 0
        roles: dict[str, list[str]] = {}
        for row in all_actions(connection):
            self.actions += 1
            detail = json.loads(row.detail)
            if row.action in ("add_person", "remove_person"):
                roles[detail["name"]] = detail.get("roles", "").split()
            elif "proposal" in detail:
                action = _Action(row.action, row.actor, row.time, roles.get(row.actor, []), detail)
                self._actions[detail["proposal"]].append(action)

    def approved(self, number: int, subject: str) -> Approved:
        """`subject` begins the sentence that says what is wrong."""
        row = self._connection.execute(select(proposals).filter_by(id=number)).first()
        if row is None:
            raise CheckFailedError(f"{subject} is not in the record")
        # The committee may amend what a proposal needs. Approvals from before that stand.
        forms = [each.detail["digest"] for each in self._named(number, "propose", "mark_material")]
        if not self._is_as_proposed(row) or forms[-1] != digest_of(row.body, row.assessment):
            raise CheckFailedError(f"{subject} is not as the log of actions says it was proposed")
        approvers = {
            each.actor: each.roles
            for each in self._named(number, "approve")
            if each.detail["digest"] in forms and each.actor != row.proposer
        }
        if not are_enough(approvers.values(), json.loads(row.assessment)["needs"] or [ACTING]):
            raise CheckFailedError(f"{subject} lacks its approval")
        if dropped := self._named(number, *_DROPPED):
            raise CheckFailedError(f"{subject} was {dropped[0].name}")
        notices = (each.detail["effective"] for each in self._named(number, "give_notice"))
        is_finished = bool(self._named(number, *_FINISHED))
        time = max(each.time for each in self._named(number, "approve"))
        facts = number, row.kind, row.reason, row.body
        return Approved(*facts, time, next(notices, None), is_finished)

    def done(self) -> list[int]:
        return [number for number in self._actions if self._named(number, "done")]

    def check_none_cut_off(self) -> None:
        """The chain does not show that its end is gone, but the rows written with it do."""
        for number, name in self._implied():
            raise CheckFailedError(f"the log of actions lacks {name} of proposal {number}")

    def _implied(self) -> Iterator[tuple[int, str]]:
        for number, state in self._connection.execute(select(proposals.c.id, proposals.c.state)):
            if not self._named(number, "propose"):
                yield number, "the making"
            if state in (*_DROPPED, *_FINISHED) and not self._named(number, state):
                yield number, "the outcome"
        for row in self._connection.execute(select(approvals)):
            if row.name not in (each.actor for each in self._named(row.proposal, "approve")):
                yield row.proposal, f"{row.name}'s approval"

    def _is_as_proposed(self, row: Row[Any]) -> bool:
        made = self._named(row.id, "propose")
        found = [(each.actor, each.detail["kind"], each.detail["reason"]) for each in made]
        return found == [(row.proposer, row.kind, row.reason)]

    def _named(self, number: int, *names: str) -> list[_Action]:
        return [each for each in self._actions.get(number, ()) if each.name in names]
