"""The notice of an approved change, from its announcement to its effect or its withdrawal."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, Select, select, update

from truemark.engine.instants import rfc3339
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.record.actions import OVERSIGHT, exclusive, log_action
from truemark.record.bulletins import BulletinKind, bulletin_row
from truemark.record.database import Database
from truemark.record.head import latest_rulebooks, read_head
from truemark.record.tables import bulletins, change_notices, proposals, rulebooks
from truemark_oversight.governance.kinds import Proposal, ProposalState
from truemark_oversight.methodology.change import Change, is_material
from truemark_oversight.methodology.difference import differences
from truemark_oversight.methodology.indices import is_licensed


class NoticeStage(StrEnum):
    OPEN = "open"
    # It takes no more comments, as the version is going into the log.
    CLOSED = "closed"
    IN_EFFECT = "in effect"
    WITHDRAWN = "withdrawn"


_DROPPED = (ProposalState.WITHDRAWN, ProposalState.REJECTED, ProposalState.FAILED)


@dataclass(frozen=True)
class ChangeNotice:
    proposal: int
    ticker: str
    version: int
    announced: int
    effective: int
    stage: str
    # Its proposal's.
    state: str

    @property
    def name(self) -> str:
        return f"{self.ticker} version {self.version}"


def notice_of(connection: Connection, proposal: int) -> ChangeNotice | None:
    query = _notices().where(change_notices.c.proposal == min(proposal, 2**31 - 1))
    row = connection.execute(query).first()
    return ChangeNotice(**row._asdict()) if row else None


def check_none_under_notice(connection: Connection, ticker: str) -> None:
    """Each change was assessed against the present version, so they go one at a time."""
    for other in _running(connection):
        if other.ticker == ticker and _next_stage(connection, other) not in (
            NoticeStage.IN_EFFECT,
            NoticeStage.WITHDRAWN,
        ):
            raise InputError(
                f"{other.name} is under notice until {rfc3339(other.effective)}, as proposal "
                f"{other.proposal}; wait for it, or withdraw it"
            )


def announce(database: Database, proposal: Proposal, change: Change, clock: int) -> ChangeNotice:
    """Start the notice, unless it has started. An effective time that is too near moves back."""
    rulebook = change.rulebook
    licensed = is_licensed(database, rulebook.ticker)
    with exclusive(database) as connection:
        if notice := notice_of(connection, proposal.id):
            return notice
        if connection.scalar(select(proposals.c.state).filter_by(id=proposal.id)) in _DROPPED:
            raise InputError("it was withdrawn before its notice")
        check_none_under_notice(connection, rulebook.ticker)
        present = latest_rulebooks(connection, {rulebook.ticker}).get(rulebook.ticker)
        effective = max(change.effective or clock, clock)
        if present is None:
            start = rfc3339(Plan(rulebook, clock).start)
            title, lines = f"{rulebook.ticker} will be launched", [f"It is due from {start}."]
        else:
            _check_still_present(present, change)
            material = is_material(proposal, change)
            least = change.notice(present, material=material, licensed=licensed)
            effective = max(effective, clock + least)
            change.check_end(present, effective)
            title, lines = _wording(change, present, effective)
            if material:
                lines.append(f"This is material. Comments are invited until {rfc3339(effective)}.")
            if material and effective - clock < present.changes.notice_of_material:
                lines.append(f"The notice is shorter than usual: {change.short_notice_reason}")
        facts = {"proposal": proposal.id, "ticker": rulebook.ticker, "version": rulebook.version}
        times = {"announced": clock, "effective": effective}
        connection.execute(
            change_notices.insert(), facts | times | {"stage": NoticeStage.OPEN.value}
        )
        text = "\n".join([*lines, f"Reason: {proposal.reason}"])
        publish(connection, rulebook.ticker, clock, title, text)
        spelt = {name: rfc3339(time) for name, time in times.items()}
        log_action(connection, OVERSIGHT, "give_notice", **facts, **spelt)
        notice = notice_of(connection, proposal.id)
        assert notice is not None
        return notice


def conclude(database: Database) -> None:
    """Tell the public of each change that has taken effect, or never will."""
    with database.reading() as connection:
        if not any(_next_stage(connection, notice) for notice in _running(connection)):
            return
    clock = read_head(database).clock
    with exclusive(database) as connection:
        for notice in _running(connection):
            if stage := _next_stage(connection, notice):
                set_stage(connection, notice, stage)
                if stage is not NoticeStage.OPEN:
                    _publish_outcome(connection, notice, stage, max(clock, notice.announced))


def set_stage(connection: Connection, notice: ChangeNotice, stage: NoticeStage) -> None:
    change = update(change_notices).filter_by(proposal=notice.proposal)
    connection.execute(change.values(stage=stage.value))


def publish(connection: Connection, ticker: str, clock: int, title: str, text: str) -> None:
    row = bulletin_row(ticker, BulletinKind.METHODOLOGY, clock, title, text)
    connection.execute(bulletins.insert(), row)


def _check_still_present(present: Rulebook, change: Change) -> None:
    if change.launches or present.version + 1 != change.rulebook.version:
        raise InputError(
            f"version {present.version} of {present.ticker} has taken effect since this was "
            "proposed; propose it again"
        )


def _wording(change: Change, present: Rulebook, effective: int) -> tuple[str, list[str]]:
    rulebook = change.rulebook
    title = f"{rulebook.ticker} version {rulebook.version} will take effect at {rfc3339(effective)}"
    if change.ends(present):
        title = f"{rulebook.ticker} will end with the close of {rulebook.end}"
    return title, [
        f"{key}: from {old} to {new}." for key, old, new in differences(present, rulebook)
    ]


def _publish_outcome(
    connection: Connection, notice: ChangeNotice, stage: NoticeStage, clock: int
) -> None:
    text = f"It was announced at {rfc3339(notice.announced)}. " + (
        "Each level names the version that it was calculated by."
        if stage is NoticeStage.IN_EFFECT
        else "It will not take effect."
    )
    publish(connection, notice.ticker, clock, f"{notice.name} is {stage}", text)
    log_action(connection, OVERSIGHT, "end_notice", proposal=notice.proposal, outcome=stage.value)


def _next_stage(connection: Connection, notice: ChangeNotice) -> NoticeStage | None:
    if notice.state in _DROPPED:
        return NoticeStage.WITHDRAWN
    if notice.stage == NoticeStage.OPEN:
        return None
    # An approval lapsed at the last moment.
    if notice.state == ProposalState.PENDING:
        return NoticeStage.OPEN
    recorded = select(rulebooks.c.version).filter_by(ticker=notice.ticker, version=notice.version)
    return NoticeStage.IN_EFFECT if connection.scalar(recorded) else None


def _running(connection: Connection) -> list[ChangeNotice]:
    query = _notices().where(
        change_notices.c.stage.in_([NoticeStage.OPEN.value, NoticeStage.CLOSED.value])
    )
    return [
        ChangeNotice(**row._asdict()) for row in connection.execute(query.order_by(proposals.c.id))
    ]


def _notices() -> Select[Any]:
    return select(change_notices, proposals.c.state).join(
        proposals, proposals.c.id == change_notices.c.proposal
    )
