"""The notice of an approved change and its consultation, from the announcement to the outcome."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, select, update

from truemark.engine.instants import rfc3339
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.record.actions import OVERSIGHT, exclusive, log_action
from truemark.record.bulletins import BulletinKind, bulletin_row
from truemark.record.database import Database
from truemark.record.head import latest_rulebooks, read_head
from truemark.record.logged_rows import digest, insert_logged, update_logged
from truemark.record.staff import Person
from truemark.record.tables import MAX_ID, bulletins, change_notices, comments, proposals, rulebooks
from truemark_oversight.methodology.change import Change, differences, is_licensed, is_material
from truemark_oversight.proposals import OPEN, Proposal, ProposalState, checked_text

_MAX_NAME = 200


class NoticeStage(StrEnum):
    OPEN = "open"
    # It takes no more comments, as the version is going into the log.
    CLOSED = "closed"
    IN_EFFECT = "in effect"
    WITHDRAWN = "withdrawn"


_IS_RUNNING = change_notices.c.stage.in_([NoticeStage.OPEN.value, NoticeStage.CLOSED.value])
_CONCLUDED = (NoticeStage.IN_EFFECT, NoticeStage.WITHDRAWN)
_DROPPED = (ProposalState.WITHDRAWN, ProposalState.REJECTED, ProposalState.FAILED)


@dataclass(frozen=True)
class ChangeNotice:
    """The public notice of an approved change. Times are on the log's clock."""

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
    found = _notices(connection, change_notices.c.proposal == min(proposal, MAX_ID))
    return found[0] if found else None


def check_none_under_notice(connection: Connection, ticker: str) -> None:
    """Each change was assessed against the current version, so they go one at a time."""
    for other in _notices(connection, _IS_RUNNING):
        if other.ticker == ticker and _next_stage(connection, other) not in _CONCLUDED:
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
        current = latest_rulebooks(connection, {rulebook.ticker}).get(rulebook.ticker)
        effective = max(change.effective or clock, clock)
        if current is None:
            start = rfc3339(Plan(rulebook, clock).start)
            title, lines = f"{rulebook.ticker} will be launched", [f"It is due from {start}."]
        else:
            _check_still_current(current, change)
            material = is_material(proposal, change)
            least = change.notice(current, material=material, licensed=licensed)
            effective = max(effective, clock + least)
            change.check_end(current, effective)
            title, lines = _wording(change, current, effective)
            if material:
                lines.append(f"This is material. Comments are invited until {rfc3339(effective)}.")
            if material and effective - clock < current.changes.notice_of_material:
                lines.append(f"The notice is shorter than usual: {change.short_notice_reason}")
        facts = {"proposal": proposal.id, "ticker": rulebook.ticker, "version": rulebook.version}
        times = {"announced": clock, "effective": effective}
        row = facts | times | {"stage": NoticeStage.OPEN.value}
        insert_logged(connection, change_notices.insert().values(row))
        text = "\n".join([*lines, f"Reason: {proposal.reason}"])
        _publish(connection, rulebook.ticker, clock, title, text)
        shown = {name: rfc3339(time) for name, time in times.items()}
        log_action(connection, OVERSIGHT, "give_notice", **facts, **shown)
        return _consulted_on(connection, proposal.id)


def conclude(database: Database) -> None:
    """Tell the public of each change that has taken effect, or never will."""
    with database.reading() as connection:
        if not any(_next_stage(connection, notice) for notice in _notices(connection, _IS_RUNNING)):
            return
    clock = read_head(database).clock
    with exclusive(database) as connection:
        for notice in _notices(connection, _IS_RUNNING):
            if stage := _next_stage(connection, notice):
                _set_stage(connection, notice, stage)
                if stage in _CONCLUDED:
                    _publish_outcome(connection, notice, stage, max(clock, notice.announced))


def _set_stage(connection: Connection, notice: ChangeNotice, stage: NoticeStage) -> None:
    change = update(change_notices).filter_by(proposal=notice.proposal)
    update_logged(connection, change, stage=stage.value)


def _publish(connection: Connection, ticker: str, clock: int, title: str, text: str) -> None:
    """An audit expects the titles, and how a text ends: see `audit.stated_rows`."""
    row = bulletin_row(ticker, BulletinKind.METHODOLOGY, clock, title, text)
    insert_logged(connection, bulletins.insert().values(row))


def _check_still_current(current: Rulebook, change: Change) -> None:
    if change.launches or current.version + 1 != change.rulebook.version:
        raise InputError(
            f"version {current.version} of {current.ticker} has taken effect since this was "
            "proposed; propose it again"
        )


def _wording(change: Change, current: Rulebook, effective: int) -> tuple[str, list[str]]:
    rulebook = change.rulebook
    title = f"{rulebook.ticker} version {rulebook.version} will take effect at {rfc3339(effective)}"
    if change.ends(current):
        title = f"{rulebook.ticker} will end with the close of {rulebook.end}"
    return title, [
        f"{key}: from {old} to {new}." for key, old, new in differences(current, rulebook)
    ]


def _publish_outcome(
    connection: Connection, notice: ChangeNotice, stage: NoticeStage, clock: int
) -> None:
    text = f"It was announced at {rfc3339(notice.announced)}. " + (
        "Each level names the version that it was calculated by."
        if stage is NoticeStage.IN_EFFECT
        else "It will not take effect."
    )
    _publish(connection, notice.ticker, clock, f"{notice.name} is {stage}", text)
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


def _notices(connection: Connection, wanted: ColumnElement[bool]) -> list[ChangeNotice]:
    own = proposals.c.id == change_notices.c.proposal
    query = select(change_notices, proposals.c.state).where(own, wanted).order_by(proposals.c.id)
    return [ChangeNotice(**row._asdict()) for row in connection.execute(query)]


def add_comment(
    database: Database, person: Person, proposal: int, commenter: str, text: str, confidential: bool
) -> int:
    """The log of actions gets only a hash of the text, since a regulator's export holds it."""
    text, commenter = checked_text("comment", text), commenter.strip()
    if not (commenter and commenter.isprintable() and len(commenter) <= _MAX_NAME):
        raise InputError(f"a commenter's name is one line of 1 to {_MAX_NAME} characters")
    clock = read_head(database).clock
    with exclusive(database) as connection:
        notice = _consulted_on(connection, proposal)
        if notice.stage != NoticeStage.OPEN or notice.state not in OPEN:
            raise InputError(f"the consultation on proposal {proposal} is over")
        time, facts = max(clock, notice.announced), {"proposal": proposal}
        insert = comments.insert().values(
            **facts, time=time, commenter=commenter, text=text, confidential=confidential
        )
        number: int = insert_logged(connection, insert)[0].id
        if not confidential:
            title = f"{notice.name}: comment {number}"
            _publish(connection, notice.ticker, time, title, f"From {commenter}: {text}")
        facts |= {"number": number, "confidential": confidential}
        log_action(connection, person.name, "enter_comment", **facts, digest=digest(text))
    return number


def reply(database: Database, person: Person, number: int, text: str) -> bool:
    """Returns whether it was published."""
    text, clock = checked_text("reply", text), read_head(database).clock
    with exclusive(database) as connection:
        comment = connection.execute(select(comments).filter_by(id=min(number, MAX_ID))).first()
        if comment is None:
            raise InputError(f"there is no comment {number}")
        if comment.reply is not None:
            raise InputError(f"comment {number} has a reply already")
        update_logged(connection, update(comments).filter_by(id=number), reply=text)
        if not comment.confidential:
            notice = _consulted_on(connection, comment.proposal)
            title = f"{notice.name}: reply to comment {number}"
            _publish(connection, notice.ticker, max(clock, comment.time), title, text)
        facts = {"proposal": comment.proposal, "number": number, "digest": digest(text)}
        log_action(connection, person.name, "reply_to_comment", **facts)
    return not comment.confidential


def consultation(database: Database, proposal: int) -> tuple[ChangeNotice, list[Row[Any]]]:
    with database.reading() as connection:
        notice = _consulted_on(connection, proposal)
        query = select(comments).filter_by(proposal=proposal).order_by(comments.c.id)
        return notice, list(connection.execute(query))


def close_consultation(
    database: Database, notice: ChangeNotice, *, needs_replies: bool
) -> list[int]:
    """Close it, or else return the comments that still need a reply. No comment can slip in."""
    query = select(comments.c.id).filter_by(proposal=notice.proposal, reply=None)
    with exclusive(database) as connection:
        unanswered = sorted(connection.scalars(query)) if needs_replies else []
        if not unanswered and _consulted_on(connection, notice.proposal).stage == NoticeStage.OPEN:
            _set_stage(connection, notice, NoticeStage.CLOSED)
    return unanswered


def _consulted_on(connection: Connection, proposal: int) -> ChangeNotice:
    if (notice := notice_of(connection, proposal)) is None:
        raise InputError(
            f"proposal {proposal} has no consultation; one opens when a change of methodology "
            "is approved"
        )
    return notice
