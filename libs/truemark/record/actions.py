"""The hash-chained log of every action that staff, or oversight on their behalf, have taken."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from typing import Any

from sqlalchemy import Connection, Row, select

from truemark.record.database import Database, take_lock
from truemark.record.tables import actions

# The actor for what the service does by itself.
OVERSIGHT = "oversight"

_LOCK = 0x616374696F6E73


@contextmanager
def exclusive(database: Database) -> Iterator[Connection]:
    """A transaction that no other action can overlap, so that what it checks stays true."""
    with database.writing() as connection:
        take_lock(connection, _LOCK)
        yield connection


def log_action(connection: Connection, actor: str, action: str, **detail: object) -> None:
    """In the transaction of the action itself, so that neither can happen without the other."""
    take_lock(connection, _LOCK)
    last = connection.execute(select(actions).order_by(actions.c.id.desc()).limit(1)).first()
    row: dict[str, Any] = {
        "id": last.id + 1 if last else 1,
        "time": time.time_ns(),
        "actor": actor,
        "action": action,
        "detail": json.dumps(detail, sort_keys=True),
    }
    connection.execute(
        actions.insert(), row | {"hash": _hash(last.hash if last else "", *row.values())}
    )


def all_actions(connection: Connection) -> Iterator[Row[Any]]:
    return iter(connection.execute(select(actions).order_by(actions.c.id)))


def first_broken(connection: Connection) -> int | None:
    """The number of the first action that was altered or removed."""
    previous = ""
    for number, row in enumerate(all_actions(connection), 1):
        previous = _hash(previous, number, row.time, row.actor, row.action, row.detail)
        if (row.id, row.hash) != (number, previous):
            return number
    return None


def _hash(previous: str, *fields: object) -> str:
    return sha256((previous + json.dumps(fields)).encode()).hexdigest()
