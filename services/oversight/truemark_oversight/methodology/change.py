"""A proposed version of a rulebook, and the approvals and notice that it needs."""

from dataclasses import dataclass

from truemark.engine.instants import DAY, EARLIEST, LATEST, Duration, rfc3339
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.proposals import change_message_in, rulebook_of
from truemark.record.staff import Role
from truemark.rulebooks.loader import likely_mistakes
from truemark.v1.methodology_service_pb2 import MethodologyChange
from truemark.wire.mapping import instant
from truemark_oversight.governance.deciding import checked_text
from truemark_oversight.governance.kinds import Proposal

COMPLIANCE_ALONE = ((Role.COMPLIANCE,),)
WITH_COMMITTEE = ((Role.COMPLIANCE,), (Role.COMMITTEE,))

# However far its notice is shortened, a consultation leaves time to comment.
_SHORTEST_CONSULTATION = DAY


@dataclass(frozen=True)
class Change:
    rulebook: Rulebook
    # None for as soon as the notice allows.
    effective: int | None
    called_material: bool
    changes_members: bool
    short_notice_reason: str
    launches: bool

    def ends(self, present: Rulebook) -> bool:
        """Whether it sets a last close, or brings that forward."""
        end = self.rulebook.end
        return end is not None and (present.end is None or end < present.end)

    def check_end(self, present: Rulebook, effective: int) -> None:
        """The date of the last close is in the document, so it cannot move with the notice."""
        if self.ends(present) and Plan(self.rulebook).end < effective:
            raise InputError(
                f"the last close, on {self.rulebook.end}, is before {rfc3339(effective)}, when "
                "this could take effect; propose a later date"
            )

    def notice(self, present: Rulebook, *, material: bool, licensed: bool) -> Duration:
        """By the rules in force, so that a change cannot shorten its own notice."""
        policy = present.changes
        if not material:
            return policy.notice_of_any
        needed: int = policy.notice_of_material
        if self.short_notice_reason and not licensed:
            needed = min(needed, _SHORTEST_CONSULTATION)
        return Duration(max(needed, policy.notice_of_any))


def change_in(body: bytes) -> Change:
    return change_of(change_message_in(body))


def change_of(message: MethodologyChange) -> Change:
    rulebook = rulebook_of(message)
    for key, problem in likely_mistakes(rulebook):
        raise InputError(f"{key}: {problem}")
    effective = instant(message.effective) if message.HasField("effective") else None
    if effective is not None and not EARLIEST <= effective < LATEST:
        raise InputError("the effective time is outside the years 1970 to 2199")
    reason = checked_text("reason for short notice", message.short_notice_reason, needed=False)
    if reason and effective is None:
        raise InputError("a shorter notice needs an effective time; give --effective")
    return Change(
        rulebook, effective, message.material, message.changes_members, reason, message.launches
    )


def is_material(proposal: Proposal, change: Change) -> bool:
    """A launch needs the committee too, but has no users to consult."""
    return proposal.assessment.needs == WITH_COMMITTEE and not change.launches
