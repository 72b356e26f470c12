"""Writing oversight's rows, so that the chain of actions holds a fingerprint of each value.

An audit folds those fingerprints and compares them with the tables.
"""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from hashlib import sha256
from typing import Any

from sqlalchemy import Connection, Insert, Row, Select, Table, Update, select

from truemark.record import tables
from truemark.record.actions import ADOPT_ROWS, OVERSIGHT, WRITE_ROWS, exclusive, log_action
from truemark.record.bulletins import BulletinKind
from truemark.record.database import Database

# Each table, with the columns that can change once its row is there.
CHANGING: Mapping[Table, Collection[str]] = {
    tables.staff: ("active",),
    tables.periodic_reviews: (),
    tables.cases: ("ended", "closed", "closed_by", "note"),
    tables.venue_judgements: ("met", "note", "judged_by", "judged"),
    tables.change_notices: ("stage",),
    tables.comments: ("reply",),
    tables.misconduct_reports: ("resolver", "resolution"),
    tables.bulletins: (),
}

_ROWS_AT_A_TIME = 200


def insert_logged(connection: Connection, insert: Insert) -> Sequence[Row[Any]]:
    """In an `exclusive` transaction. Returns the new rows."""
    table = insert.table
    assert isinstance(table, Table)
    rows = connection.execute(insert.returning(table)).all()
    _log_rows(connection, table, rows, table.c.keys())
    return rows


def update_logged(connection: Connection, update: Update, **values: object) -> None:
    """In an `exclusive` transaction.

    Only `values` are logged, or the update would vouch for whatever else was done to the row.
    """
    table = update.table
    assert isinstance(table, Table)
    assert values.keys() <= {*CHANGING[table]}
    rows = connection.execute(update.values(values).returning(table)).all()
    _log_rows(connection, table, rows, values)


def adopt_rows(database: Database) -> None:
    """Log all rows as they stand, since the first release logged none."""
    with exclusive(database) as connection:
        for table in CHANGING:
            for rows in connection.execute(rows_of(table)).partitions():
                _log_rows(connection, table, rows, table.c.keys())
        log_action(connection, OVERSIGHT, ADOPT_ROWS)


def are_rows_adopted(database: Database) -> bool:
    query = select(tables.actions.c.id).filter_by(action=ADOPT_ROWS).limit(1)
    return database.scalar(query) is not None


def rows_of(table: Table) -> Select[Any]:
    """Those that oversight writes. Other bulletins follow from the input log."""
    query = select(table).order_by(*table.primary_key).execution_options(yield_per=_ROWS_AT_A_TIME)
    if table is tables.bulletins:
        return query.filter_by(kind=BulletinKind.METHODOLOGY.value)
    return query


def fingerprint(table: Table, row: Row[Any], column: str) -> object:
    """What the chain holds of a value: a key or a number itself, and of anything else a digest."""
    value = row._mapping[column]
    if table.c[column].primary_key:
        return value
    if table is tables.misconduct_reports:
        # A name is easily guessed from its digest, and the report's text and nanosecond are not.
        value = [column, value, row.filed, row.text]
    if value is None or isinstance(value, int):
        return value
    return digest(value if isinstance(value, str) else json.dumps(value, default=repr))


def digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()


def _log_rows(
    connection: Connection, table: Table, rows: Sequence[Row[Any]], columns: Iterable[str]
) -> None:
    names = {*table.primary_key.columns.keys(), *columns}
    if written := [{name: fingerprint(table, row, name) for name in names} for row in rows]:
        log_action(connection, OVERSIGHT, WRITE_ROWS, table=table.name, rows=written)
