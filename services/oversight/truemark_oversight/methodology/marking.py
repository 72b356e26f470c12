"""The committee's power to make a change material."""

from msgspec.structs import replace
from sqlalchemy import Connection

from truemark.errors import InputError
from truemark.proposals import METHODOLOGY
from truemark.record.database import Database
from truemark.record.staff import Person
from truemark_oversight.governance.deciding import checked_text
from truemark_oversight.governance.kinds import Assessment, Exhibit, Proposal
from truemark_oversight.governance.proposals import Proposals
from truemark_oversight.methodology.assessing import TERMS
from truemark_oversight.methodology.change import WITH_COMMITTEE, change_in
from truemark_oversight.methodology.notices import notice_of


def mark_material(database: Database, person: Person, number: int, reason: str) -> None:
    """It amends the assessment, so that approvers see the reason and the usual rules apply."""
    reason = checked_text("reason", reason)

    def amended(connection: Connection, proposal: Proposal) -> Assessment:
        if proposal.kind != METHODOLOGY:
            raise InputError(f"proposal {number} is not a change of methodology")
        # One whose approval has lapsed is pending again.
        if notice_of(connection, number):
            raise InputError(f"proposal {number} was decided already, and is under notice")
        if proposal.assessment.needs == WITH_COMMITTEE:
            raise InputError(f"proposal {number} needs the committee already")
        terms = [
            f"It is material, by the decision of {person.name} for the committee: {reason}",
            "It needs the notice of a material change, from approval.",
        ]
        if shorter := change_in(proposal.body).short_notice_reason:
            terms.append(f"The reason for a shorter notice, if it has no licensee: {shorter}")
        preview = [
            Exhibit(TERMS, notes=terms) if each.title == TERMS else each
            for each in proposal.assessment.preview
        ]
        return replace(proposal.assessment, preview=preview, needs=WITH_COMMITTEE)

    Proposals(database).amend(person, number, reason, amended)
