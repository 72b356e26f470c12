"""Holding each decision in the log against what was proposed and approved."""

from collections import defaultdict
from collections.abc import Iterator

from msgspec.structs import replace

from truemark import proposals
from truemark.audit.clocks import Clocks
from truemark.audit.governed import Approved, Governed
from truemark.engine.clock import Mode
from truemark.engine.directives import Directive, Trait
from truemark.engine.inputs import AssetSet, TagSet
from truemark.engine.instants import rfc3339
from truemark.engine.log import SOURCE, Entry, Restatement, RulebookVersion
from truemark.engine.rulebook import from_json
from truemark.errors import InputError
from truemark.proposals import OWN_SOURCE, proposal_of
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.mapping import instant

_Decision = Directive | RulebookVersion | Restatement | TagSet | AssetSet


class Approvals:
    """Give it every entry, in order. It raises CheckFailedError at the first that lacks its own."""

    def __init__(self, governed: Governed, clocks: Clocks) -> None:
        self._clocks = clocks
        self._governed = governed
        self.decided = proposals.LoggedDecisions()
        self._approved: dict[int, Approved] = {}
        # By proposal: what an intervention asks for, and the offsets of the entries that counted.
        self._directives: dict[int, list[Directive]] = {}
        self._logged = defaultdict[int, set[int]](set)
        # By ticker, the highest version so far.
        self._versions: dict[str, int] = {}

    def read(self, position: int, entry: Entry) -> None:
        number, body = proposal_of(entry.source), entry.body
        name = f"the {entry.kind} entry at log position {position}"
        if number is not None:
            self._check_asked_for(entry, self._proposal(number, name), name)
        if not self.decided.read(position, entry):
            return
        if number is not None:
            self._logged[number].add(entry.offset)
        elif isinstance(body, _Decision) and not self._needs_no_approval(entry.source, body):
            raise CheckFailedError(f"{name} comes from no proposal, but from {entry.source}")
        if isinstance(body, RulebookVersion):
            book = from_json(body.document)
            self._versions[book.ticker] = max(book.version, self._versions.get(book.ticker, 0))

    def gaps(self) -> Iterator[str]:
        """At the log's end: where it and the log of actions are out of step, as after a kill."""
        for number in sorted(self._logged):
            if not self._approved[number].is_finished:
                yield f"proposal {number} is in the log, and the log of actions lacks its outcome"
        for number in self._governed.done():
            if len(self._logged.get(number, ())) < max(len(self._directives.get(number, ())), 1):
                yield f"proposal {number} was carried out, and the archive lacks an entry of it"

    def _proposal(self, number: int, name: str) -> Approved:
        if number not in self._approved:
            subject = f"{name} is from proposal {number}, which"
            self._approved[number] = self._governed.approved(number, subject)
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

    def _check_asked_for(self, entry: Entry, proposal: Approved, name: str) -> None:
        try:
            match entry.body, proposal.kind:
                case Directive() as found, proposals.INTERVENTION:
                    is_asked_for = self._is_its_directive(found, entry.offset, proposal)
                case RulebookVersion() as found, proposals.METHODOLOGY:
                    is_asked_for = entry.offset == 0 and _is_its_version(found, proposal)
                case Restatement() as found, proposals.CORRECTION:
                    is_asked_for = self._is_its_restatement(found, proposal, name)
                case _:
                    is_asked_for = False
        except InputError:
            is_asked_for = False
        if not is_asked_for:
            raise CheckFailedError(f"{name} is not what proposal {proposal.number} asked for")

    def _is_its_directive(self, found: Directive, offset: int, proposal: Approved) -> bool:
        if proposal.number not in self._directives:
            self._directives[proposal.number] = proposals.directives_in(proposal.body)
        asked = self._directives[proposal.number]
        # One with no time of its own gets that of a clock entry before it.
        clock = self._clocks.nearest(found.time, proposal.time)
        return offset < len(asked) and found == proposals.as_logged(
            asked[offset], proposal.reason, clock
        )

    def _is_its_restatement(self, found: Restatement, proposal: Approved, name: str) -> bool:
        if found.as_of != self.decided.progress.clock_position:
            # It came too late, and counts for nothing.
            return True
        if proposal.number in self._logged:
            raise CheckFailedError(f"{name} carries out proposal {proposal.number} a second time")
        asked = proposals.correction_in(proposal.body).draft(proposal.reason, self.decided)
        # The clock moves on while a restatement is worked out.
        asked = replace(asked, decided=self._clocks.nearest(found.decided, proposal.time))
        return replace(found, as_of=0, outcome=[]) == asked


def _is_its_version(found: RulebookVersion, proposal: Approved) -> bool:
    """A notice may put off the time that was asked for, and never brings it forward."""
    asked = proposals.change_message_in(proposal.body)
    return (
        from_json(found.document) == proposals.rulebook_of(asked)
        and rfc3339(found.effective) == proposal.noticed_for
        and found.effective >= instant(asked.effective)
    )
