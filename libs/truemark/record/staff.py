"""The people who may act in oversight. Each has roles, and a key of which only the hash is kept."""

import re
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum
from hashlib import sha256

from sqlalchemy import Connection, select, update

from truemark.errors import InputError
from truemark.record.actions import OVERSIGHT, exclusive, log_action
from truemark.record.database import Database
from truemark.record.logged_rows import digest, update_logged
from truemark.record.tables import staff

# Staff are added and removed by whoever administers the database.
ADMINISTRATOR = "database-administrator"
# The owner of a local stack, who may read and may not act.
LOCAL = "local"


class Role(StrEnum):
    """What a person may do. Each proposal names the roles whose approval it needs."""

    OPERATOR = "operator"
    COMPLIANCE = "compliance"
    COMMITTEE = "committee"
    AUDITOR = "auditor"


# An auditor only reads.
ACTING = (Role.OPERATOR, Role.COMPLIANCE, Role.COMMITTEE)


@dataclass(frozen=True)
class Person:
    """A member of the staff, with the roles that decide what they may do."""

    name: str
    roles: frozenset[Role]


def add_person(database: Database, name: str, roles: Collection[Role]) -> str:
    """Returns their key. A name is never used twice, so that it means one person in the log."""
    is_reserved = name in (OVERSIGHT, ADMINISTRATOR, LOCAL)
    if is_reserved or not re.fullmatch(r"[a-z][a-z0-9._@-]{0,63}", name):
        raise InputError(f"{name!r} cannot be a name: use lower-case letters, digits and . _ @ -")
    if not roles or (Role.AUDITOR in roles and len(set(roles)) > 1):
        raise InputError("give one role or more; an auditor can have no other")
    key, listed = f"tms_{secrets.token_urlsafe(32)}", " ".join(sorted(set(roles)))
    with exclusive(database) as connection:
        insert = database.insert_new(staff).values(
            name=name, roles=listed, key_hash=_hashed(key), active=True
        )
        if connection.execute(insert.returning(staff.c.name)).first() is None:
            raise InputError(f"the name {name} is taken, or was once")
        facts = {"name": name, "roles": listed, "key": digest(_hashed(key))}
        log_action(connection, ADMINISTRATOR, "add_person", **facts)
    return key


def remove_person(database: Database, name: str) -> None:
    with exclusive(database) as connection:
        if name not in active_staff(connection):
            raise InputError(f"{name!r} is not on the staff")
        update_logged(connection, update(staff).filter_by(name=name), active=False)
        log_action(connection, ADMINISTRATOR, "remove_person", name=name)


def active_staff(connection: Connection) -> dict[str, Person]:
    rows = connection.execute(select(staff).where(staff.c.active).order_by(staff.c.name))
    return {row.name: Person(row.name, frozenset(map(Role, row.roles.split()))) for row in rows}


def person_with(database: Database, key: str) -> Person | None:
    with database.reading() as connection:
        name = connection.scalar(select(staff.c.name).where(staff.c.key_hash == _hashed(key)))
        return active_staff(connection).get(name or "")


def person_named(database: Database, name: str) -> Person | None:
    with database.reading() as connection:
        return active_staff(connection).get(name)


def _hashed(key: str) -> str:
    return sha256(key.encode(errors="replace")).hexdigest()
