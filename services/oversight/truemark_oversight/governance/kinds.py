"""What a kind of proposal has to provide."""

from abc import ABC, abstractmethod
from enum import StrEnum

from msgspec import Struct

from truemark.proposals import source_for
from truemark.record.staff import ACTING, Role


class Exhibit(Struct, frozen=True):
    title: str
    header: list[str] = []
    rows: list[list[str]] = []
    notes: list[str] = []


class Assessment(Struct, frozen=True):
    """What a proposal would do, as its approvers see it."""

    title: str
    preview: list[Exhibit]
    # The indices, assets and venues that it touches. A conflict with any bars an approver.
    subjects: list[str]
    # One entry per approval, each from another person: the roles that may give it.
    needs: tuple[tuple[Role, ...], ...] = (ACTING,)


class ProposalState(StrEnum):
    PENDING = "pending"
    APPROVED = "approved"
    # It is being carried out, and can no longer be withdrawn.
    COMMITTED = "committed"
    DONE = "done"
    FAILED = "failed"
    REJECTED = "rejected"
    WITHDRAWN = "withdrawn"


OPEN = (ProposalState.PENDING, ProposalState.APPROVED, ProposalState.COMMITTED)


class Proposal(Struct, frozen=True):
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

    @property
    def source(self) -> str:
        return source_for(self.id)


class ProposalKind(ABC):
    def spelled(self, body: bytes) -> bytes:
        """The body as it is assessed and kept, so that it means the same to every later reader."""
        return body

    @abstractmethod
    async def assess(self, body: bytes, reason: str) -> Assessment:
        """Raises InputError for a proposal that makes no sense."""

    async def waits_for(self, proposal: Proposal) -> str:
        """What an approved proposal still waits for. Blank if it is due. It is asked often."""
        return ""

    @abstractmethod
    async def carry_out(self, proposal: Proposal) -> str:
        """Returns what came of it. It must be safe to repeat. InputError fails the proposal."""
