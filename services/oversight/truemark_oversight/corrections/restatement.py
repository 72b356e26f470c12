"""The kind of proposal that restates the past: previewing a correction, and carrying it out."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TypeVar

from msgspec.structs import replace
from sqlalchemy import Connection

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.search import LogSearch
from truemark.audit.memory import AuditMemory
from truemark.audit.restatements import (
    Reached,
    checkpoints_of,
    decisions_at,
    planned,
    recomputed,
    restatement_at,
)
from truemark.engine.instants import DAY
from truemark.engine.log import Restatement
from truemark.engine.restatement_outcome import unpacked
from truemark.proposals import Correction, LoggedDecisions, correction_in
from truemark.record.checkpoints import last_checkpoint
from truemark.record.database import persistently
from truemark.record.head import anchored, read_head
from truemark.runtime.whole_log import current_log
from truemark.v1 import correction_pb2
from truemark.wire.mapping import to_message
from truemark_oversight.context import OversightContext
from truemark_oversight.corrections.builder import RestatementBuilder
from truemark_oversight.corrections.checks import check_draft, check_names
from truemark_oversight.corrections.logged_trades import with_logged_trades
from truemark_oversight.corrections.preview import assessment_of
from truemark_oversight.proposals import Assessment, Proposal, ProposalKind, ProposalState
from truemark_oversight.work_progress import report, stoppable

# An approver is told of the outcome once it can be read, unless publication is away.
_PUBLISHING_SECONDS = 30
# Each recomputation holds the engine's state twice.
_MOST_KEPT = 2

_READING_ON = "reading what has been logged since the preview"
_NOT_KEPT = "recomputing from the start, since oversight no longer has the preview's work"
_OUTDATED = "recomputing from the start, since the preview's work is out of date"

_T = TypeVar("_T")


class CorrectionKind(ProposalKind):
    """A finished recomputation is kept, so that approvals and the commitment only read on."""

    is_slow = True

    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._bus = oversight.runtime.bus
        self._archive = oversight.archive
        self._database = oversight.database
        # A recomputation takes a core. Reading on has its own lock, so that it waits for none.
        self._recomputing, self._reading_on = asyncio.Lock(), asyncio.Lock()
        # By body and reason, the least recently used first. One that is in use is taken out.
        self._kept: dict[tuple[bytes, str], RestatementBuilder] = {}
        # That of the last check before a commitment, by its proposal.
        self._checked: dict[int, RestatementBuilder] = {}

    async def normalised(self, body: bytes) -> bytes:
        correction = await asyncio.to_thread(correction_in, body)
        fixes = correction.corrections
        if not (fixes.removed or any(any(each.ids) for each in fixes.trades)):
            return body
        self.oversight.check_ready()
        decided, log = await self._decisions(), await current_log(self._bus, self._archive)
        fixes = await stoppable(partial(with_logged_trades, fixes, log, decided))
        found = replace(correction, corrections=fixes)
        message = await asyncio.to_thread(to_message, found, correction_pb2.Correction)
        return message.SerializeToString()

    async def assess(self, body: bytes, reason: str) -> Assessment:
        return await self._preview(body, reason, "recomputing")

    async def reassess(self, proposal: Proposal) -> Assessment:
        key = proposal.body, proposal.reason
        if builder := self._checked.pop(proposal.id, None):
            self._keep(key, builder)
        assessment = await self._preview(*key, _NOT_KEPT)
        if proposal.state is ProposalState.APPROVED and not assessment.changes_since(
            proposal.assessment
        ):
            self._checked = {proposal.id: self._kept.pop(key)}
        return assessment

    async def _preview(self, body: bytes, reason: str, step: str) -> Assessment:
        """`step` says why it is worked out afresh, if no recomputation was kept."""
        correction, key = await asyncio.to_thread(correction_in, body), (body, reason)
        self.oversight.check_ready()
        async with _in_turn(self._reading_on):
            if builder := self._kept.pop(key, None):
                if await self._caught_up(builder, correction, reason):
                    return await self._assessed(key, builder)
                step = _OUTDATED
        async with _in_turn(self._recomputing):
            builder = None
            while builder is None or builder.is_outdated:
                decided = await self._decisions()
                draft = correction.draft(reason, decided)
                check_draft(correction, draft, decided)
                builder = await self._builder(draft, decided, step)
            check_names(draft.corrections, builder.recomputation)
            return await self._assessed(key, builder)

    async def _caught_up(
        self, builder: RestatementBuilder, correction: Correction, reason: str
    ) -> bool:
        # Over many days, checkpoints are the quicker way.
        last = await persistently(self._read, last_checkpoint)
        if last and last.clock - builder.decided.progress.clock > DAY:
            return False
        await builder.read_on(_READING_ON)
        return builder.renew(correction.draft(reason, builder.decided))

    async def _assessed(self, key: tuple[bytes, str], builder: RestatementBuilder) -> Assessment:
        report("making the preview")
        await builder.encoded("preview")
        assessment = await asyncio.to_thread(assessment_of, builder.recomputation, self._database)
        # With no reason it cannot be proposed.
        if key[1]:
            self._keep(key, builder)
        return assessment

    def _keep(self, key: tuple[bytes, str], builder: RestatementBuilder) -> None:
        self._kept.pop(key, None)
        self._kept = dict([*self._kept.items(), (key, builder)][-_MOST_KEPT:])

    async def _decisions(self) -> LoggedDecisions:
        checkpoint = await persistently(self._read, last_checkpoint)
        log = await current_log(self._bus, self._archive)
        start = checkpoint.position if checkpoint else 0
        reached = _reporting("reading the log's decisions", start, log)
        return await stoppable(partial(decisions_at, log, checkpoint, reached))

    async def _builder(
        self, draft: Restatement, decided: LoggedDecisions, step: str
    ) -> RestatementBuilder:
        """One that has come as far as the head of the log."""
        draft = await persistently(self._read, partial(planned, draft=draft, decided=decided))
        path = await persistently(self._read, partial(checkpoints_of, draft=draft))
        log = await current_log(self._bus, self._archive)
        reached = _reporting(step, draft.start, log)
        work = await stoppable(partial(recomputed, log, draft, decided, path, reached))
        files = CheckpointFiles(self._archive.store)
        last = path[-1] if work.draft.priced_until == draft.priced_until else path[0]
        memory = await asyncio.to_thread(AuditMemory.at, files, last)
        builder = RestatementBuilder(self._bus, self._archive, work, decided, memory.decided)
        await builder.read_on(step, draft.start)
        return builder

    def _read(self, query: Callable[[Connection], _T]) -> _T:
        with self._database.reading() as connection:
            return query(connection)

    async def carry_out(self, proposal: Proposal) -> str:
        if builder := self._checked.pop(proposal.id, None):
            position, restatement = await self._restate(proposal, builder)
        else:
            async with self._recomputing:
                position, restatement = await self._restate(proposal, None)
        # They are all out of date now.
        self._kept.clear()
        summary = await asyncio.to_thread(_summary, position, restatement)
        with suppress(TimeoutError):
            async with asyncio.timeout(_PUBLISHING_SECONDS):
                while await persistently(self._lacks, position):  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
            return summary
        return f"{summary}; the record or the archive has yet to take it in"

    async def _restate(
        self, proposal: Proposal, builder: RestatementBuilder | None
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
                builder = await self._builder(draft, decided, _NOT_KEPT)
            await builder.read_on(_READING_ON)
            while not builder.is_outdated:
                await builder.offer(proposal.source)
                await builder.read_on(_READING_ON)
            decided = builder.decided

    def _lacks(self, position: int) -> bool:
        return min(read_head(self._database).position, anchored(self._database)) < position


@asynccontextmanager
async def _in_turn(lock: asyncio.Lock) -> AsyncIterator[None]:
    if lock.locked():
        report("waiting for another correction")
    async with lock:
        yield


def _reporting(step: str, start: int, log: LogSearch) -> Reached:
    return lambda position: report(step, (position - start) / max(log.last - start, 1))


def _summary(position: int, restatement: Restatement) -> str:
    counts, kept = Counter[str](), 0
    for piece in (unpacked([each]) for each in restatement.outcome):
        counts["levels revised"] += len(piece.levels)
        counts["compositions"] += len(piece.compositions)
        counts["reviews"] += len(piece.reviews)
        counts["pro-formas"] += len(piece.pro_formas)
        kept += sum(each.is_kept for each in piece.rankings)
    listed = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
    summary = f"restated at log position {position}; {listed}"
    return f"{summary}; reviews kept as published: {kept:,}" if kept else summary
