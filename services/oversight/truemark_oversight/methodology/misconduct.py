"""Confidential reports of misconduct. All staff read the log of actions, so it gets no detail."""

import re
import time
from collections.abc import Collection
from typing import Any

from sqlalchemy import Row, select, update

from truemark.errors import InputError, NotAllowedError
from truemark.record.actions import OVERSIGHT, exclusive, log_action
from truemark.record.database import Database
from truemark.record.logged_rows import insert_logged, update_logged
from truemark.record.staff import LOCAL, Person, Role, active_staff
from truemark.record.tables import MAX_ID, staff
from truemark.record.tables import misconduct_reports as reports
from truemark_oversight.proposals import checked_text


def file_report(
    database: Database, person: Person, text: str, about: Collection[str], *, anonymous: bool
) -> tuple[int, int]:
    """Returns its number, and how many people may read it."""
    if person.name == LOCAL:
        raise NotAllowedError("a home's key only reads; give your own staff key with --key")
    text = checked_text("report", text)
    with exclusive(database) as connection:
        known = set(connection.scalars(select(staff.c.name)))
        # A misspelt name would leave the report open to the person meant.
        for name in sorted(set(about) - known):
            raise InputError(f"{name[:64]!r} was never on the staff; name others in the text")
        insert = reports.insert().values(
            filed=time.time_ns(),
            reporter=None if anonymous else person.name,
            about=" ".join(sorted(set(about))),
            text=text,
        )
        (report,) = insert_logged(connection, insert)
        log_action(connection, OVERSIGHT, "report_filed")
        return report.id, sum(_may_read(each, report) for each in active_staff(connection).values())


def readable(database: Database, person: Person, *, resolved_too: bool) -> list[Row[Any]]:
    query = select(reports) if resolved_too else select(reports).filter_by(resolver=None)
    return [each for each in database.rows(query.order_by(reports.c.id)) if _may_read(person, each)]


def resolve(database: Database, person: Person, number: int, resolution: str) -> None:
    resolution = checked_text("resolution", resolution)
    with exclusive(database) as connection:
        report = connection.execute(select(reports).filter_by(id=min(number, MAX_ID))).first()
        # One answer for both, so that asking tells nobody that they are named.
        if report is None or not _may_read(person, report):
            raise InputError(f"there is no report {number} that you may read")
        if report.resolver is not None:
            raise InputError(f"report {number} is resolved already")
        closing = update(reports).filter_by(id=number)
        update_logged(connection, closing, resolver=person.name, resolution=resolution)
        log_action(connection, person.name, "resolve_report", report=number)


def _may_read(person: Person, report: Row[Any]) -> bool:
    mention = rf"(?<![a-z0-9]){re.escape(person.name)}(?![a-z0-9])"
    is_named = person.name in report.about.split() or re.search(mention, report.text.lower())
    return Role.COMPLIANCE in person.roles and not is_named
