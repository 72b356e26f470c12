"""Proposing and deciding, whether the call comes over gRPC or from the console."""

import asyncio
import time
from typing import Literal

from truemark.errors import InputError, NotAllowedError
from truemark.proposals import MAX_BODY_BYTES
from truemark.record.staff import ACTING, Person
from truemark_oversight.context import OversightContext
from truemark_oversight.governance.kinds import Proposal, ProposalState
from truemark_oversight.governance.proposals import Proposals

MAX_TEXT = 10_000

Decision = Literal["approve", "reject", "withdraw"]


def checked_text(name: str, text: str, *, needed: bool = True) -> str:
    if needed and not text.strip():
        raise InputError(f"give a {name}")
    if len(text) > MAX_TEXT or "\0" in text:
        raise InputError(f"a {name} must be plain text of at most {MAX_TEXT:,} characters")
    return text.strip()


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
    reason = checked_text("reason", reason, needed=not preview_only)
    body = await asyncio.to_thread(oversight.kinds[kind].spelled, body)
    assessment = await oversight.kinds[kind].assess(body, reason)
    if preview_only:
        return Proposal(
            0,
            kind,
            person.name,
            time.time_ns(),
            reason,
            body,
            assessment,
            ProposalState.PENDING,
            "",
            [],
        )
    proposals = Proposals(oversight.database)
    return await asyncio.to_thread(proposals.propose, person, kind, reason, body, assessment)


async def decide(
    oversight: OversightContext, person: Person, number: int, decision: Decision, comment: str
) -> Proposal:
    _check_acts(person)
    comment = checked_text("comment", comment, needed=decision != "approve")
    proposals = Proposals(oversight.database)
    act = {"approve": proposals.approve, "reject": proposals.reject, "withdraw": proposals.withdraw}
    return await asyncio.to_thread(act[decision], person, number, comment)


def _check_acts(person: Person) -> None:
    if not person.roles & set(ACTING):
        raise NotAllowedError("an auditor only reads; give your own staff key with --key")
