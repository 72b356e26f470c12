"""A change of methodology as a kind of proposal."""

import asyncio

from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.log import Entry, RulebookVersion
from truemark.engine.rulebook import to_json
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.origin import read_clock
from truemark.runtime.whole_log import current_log
from truemark_oversight.context import OversightContext
from truemark_oversight.governance.kinds import Assessment, Proposal, ProposalKind
from truemark_oversight.methodology import consultation
from truemark_oversight.methodology.assessing import assess
from truemark_oversight.methodology.change import Change, change_in, is_material
from truemark_oversight.methodology.history import History
from truemark_oversight.methodology.indices import present_version
from truemark_oversight.methodology.notices import ChangeNotice, announce, notice_of

# A version goes into the log this long before its effect, so that it is there in time.
LEAD = 5 * MINUTE


class MethodologyKind(ProposalKind):
    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._database = oversight.database
        # A backtest reads the whole log.
        self._assessing = asyncio.Lock()

    async def assess(self, body: bytes, reason: str) -> Assessment:
        change = change_in(body)
        self.oversight.check_ready()
        async with self._assessing:
            history = History(await current_log(self.oversight.runtime.bus, self.oversight.archive))
            try:
                return await asyncio.to_thread(assess, self._database, history, change)
            finally:
                history.abandoned = True

    async def waits_for(self, proposal: Proposal) -> str:
        change = change_in(proposal.body)
        notice = await self._notice(proposal, change)
        return await asyncio.to_thread(obstacle, self._database, proposal, change, notice)

    async def carry_out(self, proposal: Proposal) -> str:
        change = change_in(proposal.body)
        notice = await self._notice(proposal, change)
        version = RulebookVersion(to_json(change.rulebook), notice.effective)
        log = LogWriter(self.oversight.runtime.bus, proposal.source)
        await log.resume(Entry(proposal.source, 0, version))
        return f"{notice.name} is in the log, at position {log.position}"

    async def _notice(self, proposal: Proposal, change: Change) -> ChangeNotice:
        if notice := await asyncio.to_thread(self._given, proposal):
            return notice
        clock = (await asyncio.to_thread(read_head, self._database)).clock
        # A record that lags behind the log must not shorten the notice.
        if latest := await read_clock(self.oversight.runtime.bus):
            clock = max(clock, latest.time)
        return await asyncio.to_thread(announce, self._database, proposal, change, clock)

    def _given(self, proposal: Proposal) -> ChangeNotice | None:
        with self._database.reading() as connection:
            return notice_of(connection, proposal.id)


def obstacle(database: Database, proposal: Proposal, change: Change, notice: ChangeNotice) -> str:
    """Blank once the version is due, and then its consultation is closed."""
    clock = read_head(database).clock
    if clock < notice.effective - LEAD:
        return f"under notice until {rfc3339(notice.effective)}"
    if not change.launches:
        change.check_end(present_version(database, notice.ticker), clock)
    material = is_material(proposal, change)
    if unanswered := consultation.close(database, notice, needs_replies=material):
        return f"waiting for a reply to comment {', '.join(map(str, unanswered))}"
    return ""
