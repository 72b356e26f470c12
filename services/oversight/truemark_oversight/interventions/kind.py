"""The kind of proposal that puts directives into the log."""

import asyncio

from truemark.engine.directives import Trait
from truemark.engine.log import Entry
from truemark.errors import InputError
from truemark.pages.formatting import counted
from truemark.proposals import as_logged, directives_in
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.origin import read_clock
from truemark.runtime.whole_log import archived_log, current_log
from truemark.signing.keys import Keyring
from truemark_oversight.context import OversightContext
from truemark_oversight.governance.kinds import Assessment, Proposal, ProposalKind
from truemark_oversight.interventions.assessment import assess
from truemark_oversight.interventions.body import spelled_body
from truemark_oversight.interventions.head_state import read_present
from truemark_oversight.interventions.what_if import EngineState


class InterventionKind(ProposalKind):
    def __init__(self, oversight: OversightContext, keys: Keyring | None) -> None:
        self.oversight = oversight
        self._bus = oversight.runtime.bus
        self._keys = keys
        # Each preview holds several copies of the engine's state.
        self._one_at_a_time = asyncio.Lock()

    async def present(self) -> EngineState:
        self.oversight.check_ready()
        async with self._one_at_a_time:
            return await read_present(self._bus)

    def spelled(self, body: bytes) -> bytes:
        return spelled_body(body)

    async def assess(self, body: bytes, reason: str) -> Assessment:
        directives = await asyncio.to_thread(directives_in, body)
        state, archive = await self.present(), self.oversight.archive
        async with self._one_at_a_time:
            # Only a change of feeds is priced again, from the latest trades.
            if any(each.event.has(Trait.CHANGES_FEEDS) for each in directives):
                log = await current_log(self._bus, archive)
            else:
                log = await archived_log(archive)
            return await asyncio.to_thread(assess, directives, state, log, self._keys)

    async def carry_out(self, proposal: Proposal) -> str:
        if (clock := await read_clock(self._bus)) is None:
            raise InputError("the log has no clock, and is not the one that this was proposed for")
        directives, log = directives_in(proposal.body), LogWriter(self._bus, proposal.source)
        for offset, directive in enumerate(directives):
            logged = as_logged(directive, proposal.reason, clock.time)
            await log.resume(Entry(proposal.source, offset, logged))
        return f"logged {counted(len(directives), 'directive')}, up to position {log.position}"
