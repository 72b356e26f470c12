"""Checking a correction, working out its restatement, and writing that to the log."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.segments import Archive
from truemark.audit.memory import AuditMemory
from truemark.audit.restatements import (
    checkpoints_of,
    decisions_at,
    planned,
    recomputed,
    restatement_at,
)
from truemark.engine.clock import Clock
from truemark.engine.directives import Event, Trait
from truemark.engine.instants import EARLIEST, LATEST, rfc3339
from truemark.engine.log import SOURCE, Corrections, Entry, Restatement
from truemark.engine.restatement_outcome import unpacked
from truemark.engine.restating import Recomputation
from truemark.errors import InputError
from truemark.proposals import Correction, LoggedDecisions, correction_in, proposal_of
from truemark.record.checkpoints import last_checkpoint
from truemark.record.database import persistently
from truemark.record.head import anchored, read_head
from truemark.runtime.bus import INPUT, Bus, OvertakenError
from truemark.runtime.whole_log import WholeLog, current_log
from truemark.wire.entries import Logged, encode_entry, subject_of, usable_entry
from truemark_oversight.context import OversightContext
from truemark_oversight.corrections.preview import assessment_of
from truemark_oversight.proposals import Assessment, Proposal, ProposalKind, ProposalState

# An approver is told of the outcome once it can be read, unless publication is away.
_PUBLISHING_SECONDS = 30

_CLOCK = subject_of("clock", SOURCE)
# With this header, a message's expected last sequence is that of another subject.
_EXPECTED_OF = "Nats-Expected-Last-Subject-Sequence-Subject"
_ROOM_FOR_HEADERS = 4096

_OF_VENUES = (Event.EXCLUDE_FEED, Event.RESTORE_FEED)

_T = TypeVar("_T")


class CorrectionKind(ProposalKind):
    """The kind of proposal that restates the past from corrected inputs."""

    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._bus = oversight.runtime.bus
        self._archive = oversight.archive
        self._database = oversight.database
        # Each recomputation holds the engine's state twice, and takes a core.
        self._one_at_a_time = asyncio.Lock()
        # The recomputation of the last check before a commitment, by its proposal. Carrying that
        # out only reads on, so other proposals wait for it no longer than they must.
        self._checked: dict[int, RestatementBuilder] = {}

    async def assess(self, body: bytes, reason: str) -> Assessment:
        return (await self._preview(body, reason))[0]

    async def reassess(self, proposal: Proposal) -> Assessment:
        assessment, builder = await self._preview(proposal.body, proposal.reason)
        if proposal.state is ProposalState.APPROVED and not assessment.changes_since(
            proposal.assessment
        ):
            self._checked = {proposal.id: builder}
        return assessment

    async def _preview(self, body: bytes, reason: str) -> tuple[Assessment, "RestatementBuilder"]:
        correction = await asyncio.to_thread(correction_in, body)
        self.oversight.check_ready()
        async with self._one_at_a_time:
            decided = await self._decisions()
            draft = correction.draft(reason, decided)
            check_draft(correction, draft, decided)
            builder = await self._builder(draft, decided)
            await builder.log.read_on()
            work = builder.recomputation
            check_names(draft.corrections, work)
            await builder.encoded("preview")
            return await asyncio.to_thread(assessment_of, work, self._database), builder

    async def _decisions(self) -> LoggedDecisions:
        checkpoint = await persistently(self._read, last_checkpoint)
        log = await current_log(self._bus, self._archive)
        return await asyncio.to_thread(decisions_at, log, checkpoint)

    async def _builder(self, draft: Restatement, decided: LoggedDecisions) -> "RestatementBuilder":
        """One that has come as far as the last checkpoint."""
        draft = await persistently(self._read, partial(planned, draft=draft, decided=decided))
        path = await persistently(self._read, partial(checkpoints_of, draft=draft))
        log = await current_log(self._bus, self._archive)
        work = await asyncio.to_thread(recomputed, log, draft, decided, path)
        files = CheckpointFiles(self._archive.store)
        last = path[-1] if work.draft.priced_until == draft.priced_until else path[0]
        memory = await asyncio.to_thread(AuditMemory.at, files, last)
        return RestatementBuilder(self._bus, self._archive, work, decided, memory.decided)

    def _read(self, query: Callable[[Connection], _T]) -> _T:
        with self._database.reading() as connection:
            return query(connection)

    async def carry_out(self, proposal: Proposal) -> str:
        if builder := self._checked.pop(proposal.id, None):
            position, restatement = await self._restate(proposal, builder)
        else:
            async with self._one_at_a_time:
                position, restatement = await self._restate(proposal, None)
        outcome = await asyncio.to_thread(unpacked, restatement.outcome)
        summary = (
            f"restated at log position {position}; levels revised: {len(outcome.levels):,}, "
            f"compositions: {len(outcome.compositions):,}, reviews: {len(outcome.reviews):,}, "
            f"pro-formas: {len(outcome.pro_formas):,}"
        )
        if kept := sum(each.is_kept for each in outcome.rankings):
            summary += f"; reviews kept as published: {kept:,}"
        with suppress(TimeoutError):
            async with asyncio.timeout(_PUBLISHING_SECONDS):
                while await persistently(self._lacks, position):  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
            return summary
        return f"{summary}; the record or the archive has yet to take it in"

    async def _restate(
        self, proposal: Proposal, builder: "RestatementBuilder | None"
    ) -> tuple[int, Restatement]:
        """Write the restatement, unless the log has it already.

        It counts only if it follows every earlier one, so it is worked out again when another comes
        first.
        """
        correction = await asyncio.to_thread(correction_in, proposal.body)
        decided = builder.decided if builder else await self._decisions()
        while True:
            for position, source, _ in decided.restatements:
                if source == proposal.source:
                    log = await current_log(self._bus, self._archive)
                    return position, await asyncio.to_thread(restatement_at, log, position)
            if builder is None or builder.is_outdated:
                draft = correction.draft(proposal.reason, decided)
                builder = await self._builder(draft, decided)
            await builder.log.read_on()
            while not builder.is_outdated:
                await builder.offer(proposal.source)
                await builder.log.read_on()
            decided = builder.decided

    def _lacks(self, position: int) -> bool:
        return min(read_head(self._database).position, anchored(self._database)) < position


class RestatementBuilder:
    """Takes a recomputation on from its last checkpoint to the head of the log.

    `drafted` is what the log had decided when the draft was made, and `decided` the same at that
    checkpoint.
    """

    def __init__(
        self,
        bus: Bus,
        archive: Archive,
        work: Recomputation,
        drafted: LoggedDecisions,
        decided: LoggedDecisions,
    ) -> None:
        self._bus = bus
        self.recomputation = work
        self.decided = decided
        self._last_clock = work.draft.priced_until
        self.log = WholeLog(bus, archive, self._take, self._last_clock)
        self._earlier = len(drafted.restatements)
        self._limit = bus.client.max_payload - _ROOM_FOR_HEADERS
        self._held: list[tuple[int, Entry]] = []

    @property
    def is_outdated(self) -> bool:
        """Whether a restatement has counted since the draft: this one, or another."""
        return len(self.decided.restatements) > self._earlier

    async def encoded(self, source: str) -> bytes:
        """The entry as of the last clock read. Raises InputError if the bus would refuse it."""
        # A position is above every offset that was used before it.
        offset = self.log.position
        data = await asyncio.to_thread(
            lambda: encode_entry(Entry(source, offset, self.recomputation.restatement()))
        )
        self._check_size(len(data))
        return data

    async def offer(self, source: str) -> None:
        """Write the entry unless the clock has moved. Only reading on shows whether it counts."""
        last = await self._bus.last(INPUT, _CLOCK)
        if last is not None and last.seq != self._last_clock:
            return
        data, subject = await self.encoded(source), subject_of("restate", source)
        with suppress(OvertakenError):
            await self._bus.publish(
                INPUT, subject, data, {_EXPECTED_OF: _CLOCK}, after=self._last_clock
            )

    def _take(self, message: Logged) -> None:
        if message.subject == _CLOCK:
            self._last_clock = message.position
        entry = usable_entry(message)
        if entry is None or not self.decided.read(message.position, entry) or self.is_outdated:
            return
        # An outcome is a function of the log up to a clock entry, so what follows one waits.
        self._held.append((message.position, entry))
        if isinstance(entry.body, Clock | Restatement):
            for position, each in self._held:
                self.recomputation.read(position, each)
            self._held = []
            self._check_size(self.recomputation.packed_bytes)

    def _check_size(self, size: int) -> None:
        if size > self._limit:
            raise InputError(
                f"the restatement is larger than the {self._bus.client.max_payload:,} bytes that "
                "a message on the bus may have; republish a shorter range at a time with --start "
                "and --end, or raise the bus's max_payload"
            )


def check_draft(correction: Correction, draft: Restatement, decided: LoggedDecisions) -> None:
    """Make the checks that need no recomputation. Raises InputError."""
    fixes, clock = draft.corrections, decided.progress.clock
    if not decided.progress.clock_position:
        raise InputError("nothing has been published yet, so there is nothing to correct")
    if not EARLIEST <= draft.since <= draft.until <= LATEST:
        raise InputError("the range of levels must start before it ends, in the years 1970 to 2199")
    if fixes.keep_baskets and not draft.engine_version:
        raise InputError(
            "--keep-basket needs a log that has moved to this release's engine. That happens at "
            "the first clock entry after every service has been upgraded"
        )
    for number in correction.retracted_proposals:
        _check_retractable(number, decided)
    times = [each.time for each in fixes.directives]
    for part in (fixes.market, fixes.fx, fixes.trades, fixes.quotes, fixes.removed):
        times += [max(rows.times) for rows in part if rows.times]
    if not (times or fixes.retracted):
        raise InputError("the correction is empty; give data, a directive or a retraction")
    if times and max(times) > clock:
        raise InputError(
            f"{rfc3339(max(times))} is after the log's clock, {rfc3339(clock)}; a correction is "
            "for the past, and an intervention for what is to come"
        )
    logged = [directive for _, directive in decided.directives]
    for directive in (*fixes.directives, *fixes.retracted):
        if directive.event.has(Trait.FINAL):
            raise InputError(f"a {directive.event} cannot be back-dated or retracted")
    for directive in fixes.retracted:
        if directive not in logged:
            when = rfc3339(directive.time)
            raise InputError(f"the log has no such {directive.event} of {when} to retract")


def check_names(fixes: Corrections, work: Recomputation) -> None:
    """A misspelt name would change nothing, and yet be approved as if it did."""
    tickers, venues = work.actual.calculation.plans, work.actual.pricing.venues()
    venues |= {each.venue for each in fixes.trades} | {each.venue for each in fixes.quotes}
    for directive in fixes.directives:
        if directive.ticker and directive.ticker not in tickers:
            raise InputError(f"there is no index {directive.ticker[:40]!r}")
        if directive.event in _OF_VENUES and (unknown := set(directive.venues) - venues):
            raise InputError(
                f"the log has nothing from {min(unknown)[:64]!r}; its venues are "
                f"{', '.join(sorted(venues)) or 'none'}"
            )


def _check_retractable(number: int, decided: LoggedDecisions) -> None:
    for _, source, restatement in decided.restatements:
        fixes = restatement.corrections
        if proposal_of(source) == number and fixes != Corrections(fixes.directives):
            raise InputError(
                f"proposal {number} corrected data or retracted directives, which cannot be "
                "retracted; give the right data or directives in a new correction"
            )
    if not any(proposal_of(source) == number for source, _ in decided.directives):
        raise InputError(f"proposal {number} has put no directive in the log")
