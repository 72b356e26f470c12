"""The kind of proposal that restates the past."""

import asyncio
from contextlib import suppress
from functools import partial

from truemark.engine.log import Restatement
from truemark.engine.outcome import unpacked
from truemark.proposals import correction_in
from truemark.record.database import persistently
from truemark.record.head import anchored, read_head
from truemark_oversight.context import OversightContext
from truemark_oversight.corrections.checks import check_draft, check_names
from truemark_oversight.corrections.preview import assessment_of
from truemark_oversight.corrections.reworking import Reworking, decisions_in
from truemark_oversight.governance.kinds import Assessment, Proposal, ProposalKind

# An approver is told of the outcome once it can be read, unless publication is away.
_PUBLISHING_SECONDS = 30


class CorrectionKind(ProposalKind):
    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._bus = oversight.runtime.bus
        self._archive = oversight.archive
        self._database = oversight.database
        # Each recomputation holds the engine's state twice, and takes a core.
        self._turn = asyncio.Lock()

    async def assess(self, body: bytes, reason: str) -> Assessment:
        correction = await asyncio.to_thread(correction_in, body)
        self.oversight.check_ready()
        async with self._turn:
            decided = await decisions_in(self._bus, self._archive)
            draft = correction.draft(reason, decided)
            check_draft(correction, draft, decided)
            work = Reworking(self._bus, self._archive, draft, decided)
            await work.catch_up()
            check_names(draft.corrections, work.recomputation.actual.calculation.plans, work.venues)
            await work.encoded("preview")
            return await asyncio.to_thread(assessment_of, draft, work.recomputation)

    async def carry_out(self, proposal: Proposal) -> str:
        async with self._turn:
            position, restatement = await self._restate(proposal)
        outcome = await asyncio.to_thread(unpacked, restatement.outcome)
        said = (
            f"restated at log position {position}; levels revised: {len(outcome.levels):,}, "
            f"compositions: {len(outcome.compositions):,}"
        )
        with suppress(TimeoutError):
            async with asyncio.timeout(_PUBLISHING_SECONDS):
                await self._kept(position)
            return said
        return f"{said}; the record or the archive has yet to take it in"

    async def _restate(self, proposal: Proposal) -> tuple[int, Restatement]:
        """An entry counts only on top of all before it, so whoever writes has seen any earlier."""
        correction = await asyncio.to_thread(correction_in, proposal.body)
        decided = await decisions_in(self._bus, self._archive)
        while True:
            for position, source, restatement in decided.restatements:
                if source == proposal.source:
                    return position, restatement
            draft = correction.draft(proposal.reason, decided)
            work = Reworking(self._bus, self._archive, draft, decided)
            await work.catch_up()
            while not work.is_outdated:
                await work.offer(proposal.source)
                await work.catch_up()
            decided = work.decided

    async def _kept(self, position: int) -> None:
        while await persistently(partial(self._lacks, position)):  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    def _lacks(self, position: int) -> bool:
        return min(read_head(self._database).position, anchored(self._database)) < position
