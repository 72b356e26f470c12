"""The hash-chained log of every action that staff, or oversight on their behalf, have taken.

Its bookkeeping entries, which `logged_rows` writes, are part of the chain but are not for reading.
"""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, func, select, true

from truemark.record.database import Database, take_lock
from truemark.record.tables import actions

# The actor for what the service does by itself.
OVERSIGHT = "oversight"

WRITE_ROWS, ADOPT_ROWS = "write_rows", "adopt_rows"
IS_BOOKKEEPING = actions.c.action.in_((WRITE_ROWS, ADOPT_ROWS))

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
    last, last_hash = last_action(connection)
    row: dict[str, Any] = {
        "id": last + 1,
        "time": time.time_ns(),
        "actor": actor,
        "action": action,
        "detail": json.dumps(detail, sort_keys=True),
    }
    connection.execute(actions.insert(), row | {"hash": _hash(last_hash, *row.values())})


def all_actions(connection: Connection) -> Iterator[Row[Any]]:
    """Without the bookkeeping."""
    return iter(connection.execute(select(actions).where(~IS_BOOKKEEPING).order_by(actions.c.id)))


def last_action(connection: Connection) -> tuple[int, str]:
    """Its number and its hash. An empty chain has 0 and a blank."""
    last = connection.execute(select(actions).order_by(actions.c.id.desc()).limit(1)).first()
    return (last.id, last.hash) if last else (0, "")


def action_hash(connection: Connection, number: int) -> str:
    return connection.scalar(select(actions.c.hash).filter_by(id=number)) or ""


def first_broken(connection: Connection, among: ColumnElement[bool] | None = None) -> int | None:
    """The number of the first entry that was altered or removed.

    With `among`, only those entries are hashed, each with the stored hash of the one before.
    """
    before = actions.alias()
    joined = actions.outerjoin(before, before.c.id == actions.c.id - 1)
    query = select(actions, before.c.hash.label("previous")).select_from(joined)
    follows_gap = before.c.id.is_(None)
    wanted = query.where(follows_gap | (true() if among is None else among))
    for row in connection.execute(wanted.order_by(actions.c.id)):
        if row.previous is None and row.id != 1:
            last = select(func.max(actions.c.id)).where(actions.c.id < row.id)
            return (connection.scalar(last) or 0) + 1
        fields = row.id, row.time, row.actor, row.action, row.detail
        if row.hash != _hash(row.previous or "", *fields):
            return int(row.id)
    return None


def _hash(previous: str, *fields: object) -> str:
    return sha256((previous + json.dumps(fields)).encode()).hexdigest()
