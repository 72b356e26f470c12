"""A change of methodology as a kind of proposal."""

import asyncio
import json

from msgspec.structs import replace
from sqlalchemy import Connection, select

from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.log import Entry, RulebookVersion
from truemark.engine.rulebook import to_json
from truemark.errors import InputError
from truemark.proposals import METHODOLOGY
from truemark.record.checkpoints import checkpoints_in
from truemark.record.database import Database, persistently
from truemark.record.head import read_head
from truemark.record.staff import Person
from truemark.record.tables import actions
from truemark.runtime.log_reader import read_clock
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.whole_log import current_log
from truemark_oversight.context import OversightContext
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.methodology import notices
from truemark_oversight.methodology.backtest import LogHistory
from truemark_oversight.methodology.change import (
    WITH_COMMITTEE,
    Change,
    change_in,
    current_version,
    is_material,
)
from truemark_oversight.methodology.notices import ChangeNotice
from truemark_oversight.methodology.preview import TERMS, assess
from truemark_oversight.proposals import Assessment, Exhibit, Proposal, ProposalKind, checked_text

# A version goes into the log this long before its effect, so that it is there in time.
LEAD = 5 * MINUTE

_POLL_SECONDS = 0.5


class MethodologyKind(ProposalKind):
    """The kind of proposal that changes, launches or ends an index."""

    def __init__(self, oversight: OversightContext) -> None:
        self.oversight = oversight
        self._bus = oversight.runtime.bus
        self._database = oversight.database
        # A backtest reads the whole log.
        self._one_at_a_time = asyncio.Lock()

    async def assess(self, body: bytes, reason: str) -> Assessment:
        return await self._assess(change_in(body), is_new=True)

    async def reassess(self, proposal: Proposal) -> Assessment:
        """What the public has been given notice of is not put in question again."""
        if await asyncio.to_thread(self._given, proposal):
            return proposal.assessment
        change = change_in(proposal.body)
        assessment = await self._assess(change, is_new=False)
        if marked := await asyncio.to_thread(_marked_by, self._database, proposal.id):
            return _as_material(assessment, change, *marked)
        return assessment

    def is_urgent(self, proposal: Proposal) -> bool:
        """Its time has been announced."""
        return True

    async def _assess(self, change: Change, *, is_new: bool) -> Assessment:
        self.oversight.check_ready()
        async with self._one_at_a_time:
            signed = await persistently(self._database.read, checkpoints_in)
            log = await current_log(self._bus, self.oversight.archive)
            history = LogHistory(log, [each.checkpoint for each in signed])
            try:
                return await asyncio.to_thread(
                    assess, self._database, history, change, is_new=is_new
                )
            finally:
                history.abandoned = True

    async def waits_for(self, proposal: Proposal) -> str:
        change = change_in(proposal.body)
        notice = await self._notice(proposal, change)
        return await asyncio.to_thread(waiting_for, self._database, proposal, change, notice)

    async def carry_out(self, proposal: Proposal) -> str:
        change = change_in(proposal.body)
        notice = await self._notice(proposal, change)
        version = RulebookVersion(to_json(change.rulebook), notice.effective)
        log = LogWriter(self._bus, proposal.source)
        await log.resume(Entry(proposal.source, 0, version))
        return f"{notice.name} is in the log, at position {log.position}"

    async def _notice(self, proposal: Proposal, change: Change) -> ChangeNotice:
        if notice := await asyncio.to_thread(self._given, proposal):
            return notice
        clock = (await asyncio.to_thread(read_head, self._database)).clock
        # A record that lags behind the log must not shorten the notice.
        if latest := await read_clock(self._bus):
            clock = max(clock, latest.time)
        return await asyncio.to_thread(notices.announce, self._database, proposal, change, clock)

    def _given(self, proposal: Proposal) -> ChangeNotice | None:
        with self._database.reading() as connection:
            return notices.notice_of(connection, proposal.id)


async def keep_concluding(database: Database) -> None:
    """Publish the outcome of each notice. It runs on the active replica."""
    while True:
        await persistently(notices.conclude, database)
        await asyncio.sleep(_POLL_SECONDS)


def waiting_for(
    database: Database, proposal: Proposal, change: Change, notice: ChangeNotice
) -> str:
    """What a version under notice waits for. Once it is due, its consultation is closed."""
    clock = read_head(database).clock
    if clock < notice.effective - LEAD:
        return f"under notice until {rfc3339(notice.effective)}"
    if not change.launches:
        change.check_end(current_version(database, notice.ticker), clock)
    material = is_material(proposal, change)
    if unanswered := notices.close_consultation(database, notice, needs_replies=material):
        return f"waiting for a reply to comment {', '.join(map(str, unanswered))}"
    return ""


def mark_material(database: Database, person: Person, number: int, reason: str) -> None:
    """The committee's power to make a pending change material.

    It amends the assessment, so that approvers see the reason and the usual rules apply.
    """
    reason = checked_text("reason", reason)

    def amended(connection: Connection, proposal: Proposal) -> Assessment:
        if proposal.kind != METHODOLOGY:
            raise InputError(f"proposal {number} is not a change of methodology")
        # One whose approval has lapsed is pending again.
        if notices.notice_of(connection, number):
            raise InputError(f"proposal {number} was decided already, and is under notice")
        if proposal.assessment.needs == WITH_COMMITTEE:
            raise InputError(f"proposal {number} needs the committee already")
        return _as_material(proposal.assessment, change_in(proposal.body), person.name, reason)

    ProposalStore(database).amend(person, number, reason, amended)


def _as_material(assessment: Assessment, change: Change, name: str, reason: str) -> Assessment:
    terms = [
        f"It is material, by the decision of {name} for the committee: {reason}",
        "It needs the notice of a material change, from approval.",
    ]
    if shorter := change.short_notice_reason:
        terms.append(f"The reason for a shorter notice, if it has no licensee: {shorter}")
    preview = [
        Exhibit(TERMS, notes=terms) if each.title == TERMS else each for each in assessment.preview
    ]
    return replace(assessment, preview=preview, needs=WITH_COMMITTEE)


def _marked_by(database: Database, number: int) -> tuple[str, str] | None:
    """Who made a proposal material, and why, if anyone has."""
    for row in database.rows(select(actions).filter_by(action="mark_material")):
        if (detail := json.loads(row.detail))["proposal"] == number:
            return row.actor, detail["reason"]
    return None
