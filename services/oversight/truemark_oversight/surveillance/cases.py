"""Cases in the record. An incident has one, however often it is reported."""

import logging
import time
from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import Struct
from prometheus_client import Counter
from sqlalchemy import Connection, Row, func, select, update

from truemark.engine.instants import rfc3339
from truemark.errors import InputError
from truemark.record.actions import exclusive, log_action
from truemark.record.database import Database
from truemark.record.logged_rows import insert_logged, update_logged
from truemark.record.tables import MAX_ID, cases
from truemark.v1.oversight_service_pb2 import Case
from truemark_oversight.context import row_message
from truemark_oversight.proposals import Exhibit

OPENED = Counter("truemark_cases_opened", "Cases opened.", ["kind"])

CASES_PAGE = 1000
LONGEST_NOTE = 4000

_WITHOUT_EVIDENCE = [column for column in cases.c if column is not cases.c.evidence]

_log = logging.getLogger(__name__)


class Incident(Struct, frozen=True):
    """Something that went wrong. Its kind, its subject and when it began identify its case."""

    kind: str
    subject: str
    began: int
    summary: str
    ended: int | None = None
    evidence: list[Exhibit] = []


def record_incidents(database: Database, incidents: Iterable[Incident]) -> None:
    """Open a case for each that is new. Of a known one, only the end can change."""
    with exclusive(database) as connection:
        opened = [each for each in incidents if write_incident(database, connection, each)]
    for each in opened:
        alert(each)


def write_incident(database: Database, connection: Connection, incident: Incident) -> int | None:
    """The number of its case, if that is new. In an `exclusive` transaction."""
    key = {"kind": incident.kind, "subject": incident.subject, "began": incident.began}
    if known := connection.execute(select(cases.c.id, cases.c.ended).filter_by(**key)).first():
        if known.ended != incident.ended:
            update_logged(connection, update(cases).filter_by(id=known.id), ended=incident.ended)
        return None
    evidence = msgspec.json.encode(incident.evidence).decode()
    insert = database.insert_new(cases).values(
        **key, summary=incident.summary, ended=incident.ended, evidence=evidence
    )
    return next((row.id for row in insert_logged(connection, insert)), None)


def alert(incident: Incident) -> None:
    OPENED.labels(incident.kind).inc()
    facts = {"kind": incident.kind, "subject": incident.subject, "began": rfc3339(incident.began)}
    _log.warning("alert: %s", incident.summary, extra=facts)


def latest_case(database: Database, kind: str, subject: str) -> Row[Any] | None:
    query = select(*_WITHOUT_EVIDENCE).filter_by(kind=kind, subject=subject)
    return next(iter(database.rows(query.order_by(cases.c.began.desc()).limit(1))), None)


def list_cases(database: Database, before_id: int, *, open_only: bool = False) -> list[Case]:
    """Newest first, without evidence."""
    query = select(*_WITHOUT_EVIDENCE).order_by(cases.c.id.desc()).limit(CASES_PAGE)
    if before_id:
        query = query.where(cases.c.id < min(before_id, MAX_ID))
    if open_only:
        query = query.where(cases.c.closed.is_(None))
    return [row_message(Case, row) for row in database.rows(query)]


def count_open(database: Database) -> dict[str, int]:
    """By kind, for each kind that ever had a case."""
    query = select(cases.c.kind, func.count() - func.count(cases.c.closed)).group_by(cases.c.kind)
    return {row.kind: row[-1] for row in database.rows(query)}


def get_case(database: Database, number: int) -> Case:
    """With its evidence. Raises InputError if there is none."""
    with database.reading() as connection:
        row = _case_row(connection, number)
    evidence = msgspec.json.decode(row.evidence or "[]", type=list[Exhibit])
    return row_message(Case, row, evidence=map(Exhibit.message, evidence))


def close_case(database: Database, number: int, person: str, note: str) -> Case:
    """The caller checks that the person may act."""
    note = checked_note(note)
    with exclusive(database) as connection:
        row = open_case_row(connection, number)
        closing = update(cases).filter_by(id=number)
        update_logged(connection, closing, closed=time.time_ns(), closed_by=person, note=note)
        facts = {"case": number, "kind": row.kind, "subject": row.subject, "note": note}
        log_action(connection, person, "close_case", **facts)
    return get_case(database, number)


def _case_row(connection: Connection, number: int) -> Row[Any]:
    query = select(cases).filter_by(id=number)
    if not 0 < number <= MAX_ID or (row := connection.execute(query).first()) is None:
        raise InputError(f"there is no case {number}")
    return row


def open_case_row(connection: Connection, number: int) -> Row[Any]:
    """In an `exclusive` transaction, so that nobody else can close it meanwhile."""
    row = _case_row(connection, number)
    if row.closed is not None:
        raise InputError(f"case {number} was closed by {row.closed_by}")
    return row


def checked_note(note: str) -> str:
    note = note.strip()
    if not 0 < len(note) <= LONGEST_NOTE or not "".join(note.split()).isprintable():
        raise InputError(f"give a note of plain text, of at most {LONGEST_NOTE:,} characters")
    return note
