"""Comments on a change that is under notice, and the replies to them."""

from hashlib import sha256
from typing import Any

from sqlalchemy import Connection, Row, select, update

from truemark.errors import InputError
from truemark.record.actions import exclusive, log_action
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.staff import Person
from truemark.record.tables import comments
from truemark_oversight.governance.deciding import checked_text
from truemark_oversight.governance.kinds import OPEN
from truemark_oversight.methodology.notices import (
    ChangeNotice,
    NoticeStage,
    notice_of,
    publish,
    set_stage,
)

_MAX_NAME = 200


def add_comment(
    database: Database, person: Person, proposal: int, commenter: str, text: str, confidential: bool
) -> int:
    """The log of actions gets only a hash of the text, since a regulator's export holds it."""
    text, commenter = checked_text("comment", text), commenter.strip()
    if not (commenter and commenter.isprintable() and len(commenter) <= _MAX_NAME):
        raise InputError(f"a commenter's name is one line of 1 to {_MAX_NAME} characters")
    clock = read_head(database).clock
    with exclusive(database) as connection:
        notice = _notice(connection, proposal)
        if notice.stage != NoticeStage.OPEN or notice.state not in OPEN:
            raise InputError(f"the consultation on proposal {proposal} is over")
        time, facts = max(clock, notice.announced), {"proposal": proposal}
        insert = comments.insert().values(
            **facts, time=time, commenter=commenter, text=text, confidential=confidential
        )
        number: int = connection.execute(insert.returning(comments.c.id)).scalar_one()
        if not confidential:
            title = f"{notice.name}: comment {number}"
            publish(connection, notice.ticker, time, title, f"From {commenter}: {text}")
        facts |= {"number": number, "confidential": confidential}
        log_action(connection, person.name, "enter_comment", **facts, digest=_digest(text))
    return number


def reply(database: Database, person: Person, number: int, text: str) -> bool:
    """Returns whether it was published."""
    text, clock = checked_text("reply", text), read_head(database).clock
    with exclusive(database) as connection:
        comment = connection.execute(select(comments).filter_by(id=min(number, 2**31 - 1))).first()
        if comment is None:
            raise InputError(f"there is no comment {number}")
        if comment.reply is not None:
            raise InputError(f"comment {number} has a reply already")
        connection.execute(update(comments).filter_by(id=number).values(reply=text))
        if not comment.confidential:
            notice = _notice(connection, comment.proposal)
            title = f"{notice.name}: reply to comment {number}"
            publish(connection, notice.ticker, max(clock, comment.time), title, text)
        facts = {"proposal": comment.proposal, "number": number, "digest": _digest(text)}
        log_action(connection, person.name, "reply_to_comment", **facts)
    return not comment.confidential


def consultation(database: Database, proposal: int) -> tuple[ChangeNotice, list[Row[Any]]]:
    with database.reading() as connection:
        notice = _notice(connection, proposal)
        query = select(comments).filter_by(proposal=proposal).order_by(comments.c.id)
        return notice, list(connection.execute(query))


def close(database: Database, notice: ChangeNotice, *, needs_replies: bool) -> list[int]:
    """Returns the comments that keep it open. One transaction, so that none can slip in."""
    query = select(comments.c.id).filter_by(proposal=notice.proposal, reply=None)
    with exclusive(database) as connection:
        unanswered = sorted(connection.scalars(query)) if needs_replies else []
        if not unanswered and _notice(connection, notice.proposal).stage == NoticeStage.OPEN:
            set_stage(connection, notice, NoticeStage.CLOSED)
    return unanswered


def _notice(connection: Connection, proposal: int) -> ChangeNotice:
    if (notice := notice_of(connection, proposal)) is None:
        raise InputError(
            f"proposal {proposal} has no consultation; one opens when a change of methodology "
            "is approved"
        )
    return notice


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()
