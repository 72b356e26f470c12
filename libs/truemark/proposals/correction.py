"""A proposed correction, and the restatement that it asks for."""

from google.protobuf.message import DecodeError
from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.clock import Clock
from truemark.engine.directives import Directive
from truemark.engine.instants import EARLIEST, LATEST
from truemark.engine.log import Corrections, Entry, Progress, Restatement
from truemark.errors import InputError
from truemark.proposals.sources import proposal_of
from truemark.v1 import correction_pb2
from truemark.wire.mapping import from_message

KIND = "correction"


class Decided:
    """The directives and restatements that counted. Give it the entries of `KINDS`, in order."""

    KINDS = frozenset({"origin", "clock", "directive", "restate"})

    def __init__(self) -> None:
        self.progress = Progress()
        # Each with its source.
        self.directives: list[tuple[str, Directive]] = []
        # Each with its position and source.
        self.restatements: list[tuple[int, str, Restatement]] = []

    def read(self, position: int, entry: Entry) -> bool:
        """False for an entry that does not count."""
        if not self.progress.admit(position, entry):
            return False
        body = entry.body
        if isinstance(body, Clock | Restatement):
            self.progress.advance(body)
        if isinstance(body, Directive):
            self.directives.append((entry.source, body))
        elif isinstance(body, Restatement):
            self.restatements.append((position, entry.source, body))
            self.directives += [(entry.source, each) for each in body.corrections.directives]
        return True


class Correction(Struct, frozen=True):
    corrections: Corrections
    since: int | None = None
    until: int | None = None
    retracted_proposals: list[int] = []

    def draft(self, reason: str, decided: Decided) -> Restatement:
        """As the log stands, and with no outcome yet."""
        retracted = self.corrections.retracted + [
            directive
            for source, directive in decided.directives
            if proposal_of(source) in self.retracted_proposals
        ]
        return Restatement(
            reason,
            EARLIEST if self.since is None else self.since,
            LATEST if self.until is None else self.until,
            decided.progress.clock,
            replace(self.corrections, retracted=retracted),
        )


def correction_in(body: bytes) -> Correction:
    try:
        return from_message(correction_pb2.Correction.FromString(body), Correction)
    except (DecodeError, ValueError) as error:
        raise InputError(f"the body is not a usable truemark.v1.Correction: {error}") from None
