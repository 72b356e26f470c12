"""Declared conflicts of interest."""

import re
from collections.abc import Iterable

from sqlalchemy import Connection, delete, select

from truemark.errors import InputError, NotAllowedError
from truemark.record.actions import exclusive, log_action
from truemark.record.database import Database
from truemark.record.staff import Person, Role
from truemark.record.tables import conflicts


def declare(database: Database, person: Person, subject: str, reason: str) -> None:
    row = {"name": person.name, "subject": _checked(subject)}
    with exclusive(database) as connection:
        connection.execute(database.insert_new(conflicts), row)
        log_action(
            connection, person.name, "declare_conflict", subject=row["subject"], reason=reason
        )


def end(database: Database, person: Person, name: str, subject: str, reason: str) -> None:
    """Nobody ends their own: they could then approve what they liked."""
    if Role.COMPLIANCE not in person.roles or name == person.name:
        raise NotAllowedError("a conflict is ended by another person, in compliance")
    row = {"name": name, "subject": _checked(subject)}
    with exclusive(database) as connection:
        if not connection.execute(delete(conflicts).filter_by(**row)).rowcount:
            raise InputError(f"{name} has declared no conflict in {row['subject']}")
        log_action(connection, person.name, "end_conflict", **row, reason=reason)


def declared(database: Database) -> list[tuple[str, str]]:
    """Each is a name and a subject."""
    return sorted((row.name, row.subject) for row in database.rows(select(conflicts)))


def conflict_in(connection: Connection, name: str, subjects: Iterable[str]) -> str | None:
    """One of the subjects in which a person has declared a conflict, if there is any."""
    own = connection.scalars(select(conflicts.c.subject).filter_by(name=name))
    return min({subject.upper() for subject in subjects}.intersection(own), default=None)


def _checked(subject: str) -> str:
    if not re.fullmatch(r"[^\s\0]{1,64}", subject):
        raise InputError(
            "a conflict's subject is one index, asset or venue, or # and a proposal's number"
        )
    return subject.upper()
