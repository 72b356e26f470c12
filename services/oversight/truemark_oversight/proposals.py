"""What a proposal is, and what each kind of proposal has to provide."""

from abc import ABC, abstractmethod
from enum import StrEnum

from msgspec import Struct

from truemark.errors import InputError
from truemark.proposals import source_for
from truemark.record.staff import ACTING, Role
from truemark.v1 import governance_service_pb2 as pb
from truemark_oversight.effects import Effect

MAX_TEXT = 10_000


class Exhibit(Struct, frozen=True):
    """A titled table with notes under it. Previews and the evidence of cases are made of these."""

    title: str
    header: list[str] = []
    rows: list[list[str]] = []
    notes: list[str] = []

    def message(self) -> pb.Exhibit:
        rows = [pb.ExhibitRow(cells=cells) for cells in self.rows]
        return pb.Exhibit(title=self.title, header=self.header, rows=rows, notes=self.notes)


class Assessment(Struct, frozen=True):
    """What a proposal would do, and who must approve it. It is stored as its approvers saw it."""

    title: str
    preview: list[Exhibit]
    # The indices, assets and venues that it touches. A conflict with any bars an approver.
    subjects: list[str]
    # One entry per approval, each from another person: the roles that may give it.
    needs: tuple[tuple[Role, ...], ...] = (ACTING,)
    # The first release stored none.
    effect: Effect | None = None

    def changes_since(self, old: "Assessment") -> list[str]:
        """Why those who approved `old` have to be asked again. Fewer subjects or needs are not."""
        found: list[str] = []
        if self.effect and (old.effect or self._tables() != old._tables()):
            found += self.effect.changes_since(old.effect or Effect())
        if touched := sorted({*self.subjects} - {*old.subjects}):
            found.append(f"It now touches {', '.join(touched)}.")
        for need in sorted({*self.needs} - {*old.needs}):
            found.append(f"It now needs the approval of the role {' or '.join(need)}.")
        return found

    def _tables(self) -> list[list[list[str]]]:
        return [exhibit.rows for exhibit in self.preview if exhibit.rows]


class ProposalState(StrEnum):
    """A proposal goes from pending through approved and committed to done, or drops out."""

    PENDING = "pending"
    APPROVED = "approved"
    # It is being carried out, and can no longer be withdrawn.
    COMMITTED = "committed"
    DONE = "done"
    # It was carried out, and changed nothing.
    NO_EFFECT = "no effect"
    FAILED = "failed"
    REJECTED = "rejected"
    WITHDRAWN = "withdrawn"


OPEN = (ProposalState.PENDING, ProposalState.APPROVED, ProposalState.COMMITTED)


class Proposal(Struct, frozen=True):
    """A change that one member of the staff has asked for, and that others must approve."""

    id: int
    kind: str
    proposer: str
    created: int
    reason: str
    body: bytes
    assessment: Assessment
    state: ProposalState
    outcome: str
    approvers: list[str]
    # Of the body and the assessment, as they are stored.
    digest: str = ""

    @property
    def source(self) -> str:
        return source_for(self.id)


class ProposalKind(ABC):
    """How one kind of proposal is checked, previewed and carried out."""

    # Whether its preview can take so long that the console approves it as a job.
    is_slow = False

    async def normalised(self, body: bytes) -> bytes:
        """The body as it is assessed and stored, so that it means the same to later readers."""
        return body

    @abstractmethod
    async def assess(self, body: bytes, reason: str) -> Assessment:
        """Raises InputError for a proposal that makes no sense."""

    async def reassess(self, proposal: Proposal) -> Assessment:
        """As things stand now. It is asked at each approval, and again at the commitment."""
        return await self.assess(proposal.body, proposal.reason)

    def is_urgent(self, proposal: Proposal) -> bool:
        """Whether it goes ahead at once. Other proposals are carried out one at a time."""
        return False

    async def waits_for(self, proposal: Proposal) -> str:
        """What an approved proposal still waits for, or a blank if it is due. It is polled."""
        return ""

    @abstractmethod
    async def carry_out(self, proposal: Proposal) -> str:
        """Returns the outcome in words. It must be safe to repeat. InputError fails it."""


def checked_text(name: str, text: str, *, required: bool = True) -> str:
    if required and not text.strip():
        raise InputError(f"give a {name}")
    if len(text) > MAX_TEXT or "\0" in text:
        raise InputError(f"a {name} must be plain text of at most {MAX_TEXT:,} characters")
    return text.strip()
