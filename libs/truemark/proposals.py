"""What a proposal's body holds, what it puts into the log, and when it has enough approvals.

Oversight carries proposals out by these rules, and the audit checks the log against the same.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from hashlib import sha256
from itertools import permutations
from typing import ClassVar

import msgspec
from google.protobuf.message import DecodeError
from msgspec import Struct, field
from msgspec.structs import replace

from truemark.engine.clock import Clock
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import EARLIEST, LATEST
from truemark.engine.log import Corrections, Entry, Progress, Restatement
from truemark.engine.rulebook import Rulebook, from_json
from truemark.errors import InputError
from truemark.v1 import correction_pb2, inputs_pb2
from truemark.v1.intervention_pb2 import Intervention
from truemark.v1.methodology_service_pb2 import MethodologyChange
from truemark.wire.mapping import from_message, to_message

# The kinds of proposal.
INTERVENTION, CORRECTION, METHODOLOGY = "intervention", "correction", "methodology"

# The log's source for what oversight does by itself: a random rebalance's commitment and reveal.
OWN_SOURCE = "oversight"

# The action by which a new preview replaces the old one, whose approvals then lapse.
ASK_AGAIN = "ask_again"
# The title of the exhibit with which such a preview begins.
WHAT_CHANGED = "What has changed since the last preview"
# How an approved proposal's outcome begins while another is being carried out.
WAITING_ITS_TURN = "waiting for proposal"
# And how it begins while the last check before the commitment takes a while.
BEING_CHECKED = "its last check is"

# Issuers are told why these were decided. Other proposals' reasons stay out of public evidence.
WITH_PUBLIC_REASON = (Event.FREEZE, Event.WITHHOLD)

MAX_BODY_BYTES = 3 * 1024**2

# The time of a directive that acts when it is carried out, and of a trade known only by its id.
UNTIMED = 0
MAX_DIRECTIVES = 1000


def source_for(proposal: int) -> str:
    """Each proposal is a source of its own in the log, so that its entries count exactly once."""
    return f"proposal-{proposal}"


def proposal_of(source: str) -> int | None:
    found = re.fullmatch(r"proposal-([1-9][0-9]{0,8})", source)
    return int(found[1]) if found else None


def digest_of(body: bytes, assessment: str) -> str:
    """Binds an action to what was proposed, and to the preview that was shown."""
    return sha256(body + assessment.encode()).hexdigest()


def are_enough(approvers: Iterable[Collection[str]], needs: Sequence[Collection[str]]) -> bool:
    """Whether approvers with these roles can meet all needs, each by a different person."""
    return any(
        all(set(roles) & set(need) for roles, need in zip(chosen, needs, strict=True))
        for chosen in permutations(approvers, len(needs))
    )


def body_of(directives: Iterable[Directive]) -> bytes:
    messages = [to_message(each, inputs_pb2.Directive) for each in directives]
    return Intervention(directives=messages).SerializeToString()


def directives_in(body: bytes) -> list[Directive]:
    try:
        messages = Intervention.FromString(body).directives
    except DecodeError:
        raise InputError("the body is not an Intervention") from None
    if not 0 < len(messages) <= MAX_DIRECTIVES:
        raise InputError(f"an intervention has from 1 to {MAX_DIRECTIVES:,} directives")
    found = []
    for number, message in enumerate(messages, 1):
        try:
            found.append(from_message(message, Directive))
        except ValueError as error:
            raise bad_directive(error, number, len(messages)) from None
    return found


def bad_directive(error: ValueError, number: int, count: int) -> InputError:
    return InputError(f"directive {number}: {error}" if count > 1 else str(error))


def timed(directive: Directive, clock: int) -> Directive:
    return replace(directive, time=clock) if directive.time == UNTIMED else directive


def as_logged(directive: Directive, reason: str, clock: int) -> Directive:
    if directive.event in WITH_PUBLIC_REASON and not directive.reason:
        directive = replace(directive, reason=reason)
    return timed(directive, clock)


class LoggedDecisions(Struct):
    """The directives and restatements in the log, without those that the engine would ignore.

    Give `read` the entries in order. It needs only those of `KINDS`.
    """

    KINDS: ClassVar = frozenset({"origin", "clock", "directive", "restate"})

    progress: Progress = field(default_factory=Progress)
    # Each with its source.
    directives: list[tuple[str, Directive]] = []
    # For each of those, the log's clock when it was logged.
    clocks: list[int] = []
    # Each with its position and source, and without its outcome.
    restatements: list[tuple[int, str, Restatement]] = []

    def logged_at(self, directive: Directive) -> int:
        pairs = zip(self.directives, self.clocks, strict=True)
        return min((clock for (_, each), clock in pairs if each == directive), default=LATEST)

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
            bare = replace(body, outcome=[], pieces=[])
            self.restatements.append((position, entry.source, bare))
            self.directives += [(entry.source, each) for each in body.corrections.directives]
        self.clocks += [self.progress.clock] * (len(self.directives) - len(self.clocks))
        return True


class Correction(Struct, frozen=True):
    """The body of a correction: the corrected inputs, and the range of levels to publish again."""

    corrections: Corrections
    since: int | None = None
    until: int | None = None
    retracted_proposals: list[int] = []

    def draft(self, reason: str, decided: LoggedDecisions) -> Restatement:
        """The restatement that it asks for as the log stands now. It has no outcome yet."""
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
            engine_version=decided.progress.engine_version,
        )


def correction_in(body: bytes) -> Correction:
    try:
        return from_message(correction_pb2.Correction.FromString(body), Correction)
    except (DecodeError, ValueError) as error:
        raise InputError(f"the body is not a usable truemark.v1.Correction: {error}") from None


def change_message_in(body: bytes) -> MethodologyChange:
    try:
        return MethodologyChange.FromString(body)
    except DecodeError:
        raise InputError("the body is not a MethodologyChange") from None


def rulebook_of(message: MethodologyChange) -> Rulebook:
    try:
        return from_json(message.rulebook)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"the rulebook is not valid: {error}") from None
