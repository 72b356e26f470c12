"""Copying the rows of the record that a backup lacks, and putting such copies together again.

Tables that grow by the minute are only added to, so they are read from where the last copy ended.
All others are small, and may change anywhere: they are read whole, and compared by digest.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import sha256
from itertools import islice
from typing import Any

from msgspec import Struct
from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Select,
    Table,
    func,
    inspect,
    select,
    text,
    true,
)

from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.tables import actions, archive_anchors, levels, metadata

_ROWS_AT_A_TIME = 2000
_DIGEST_BYTES = 16
_JSON = json.JSONEncoder(sort_keys=True, default=bytes.hex)

# The column that numbers each one's rows. Levels are numbered for each index apart.
_APPEND_ONLY: dict[Table, Column[Any]] = {
    levels: levels.c.sequence,
    archive_anchors: archive_anchors.c.position,
    actions: actions.c.id,
}

_Row = dict[str, Any]


class LastRow(Struct, frozen=True):
    """The last row copied of an append-only table. It has a hash of all the rows before it."""

    table: str
    ticker: str
    number: int
    digest: bytes


class CopiedRows(Struct, frozen=True):
    """What the record held when it was last copied."""

    # The columns that the digests cover. A later release may have more.
    columns: dict[str, list[str]] = {}
    last_rows: list[LastRow] = []
    # Those of all the rows of the other tables, joined together.
    digests: bytes = b""

    def digest(self, table: Table, row: _Row) -> bytes:
        cells = [table.name, *(row[name] for name in self.columns.get(table.name, ()))]
        return sha256(_JSON.encode(cells).encode()).digest()[:_DIGEST_BYTES]

    def digest_set(self) -> set[bytes]:
        starts = range(0, len(self.digests), _DIGEST_BYTES)
        return {self.digests[start : start + _DIGEST_BYTES] for start in starts}


def holds_rows(connection: Connection) -> bool:
    """Whether the database has a record in it. A bare schema is none."""
    present = inspect(connection).get_table_names()
    tables = (table for table in metadata.sorted_tables if table.name in present)
    return any(connection.scalar(select(1).select_from(table).limit(1)) for table in tables)


def changed_row(source: Connection, copied: CopiedRows) -> str:
    """The name of a row that the record had and has lost or changed. Blank if there is none."""
    for last in copied.last_rows:
        table = metadata.tables[last.table]
        query = select(table).where(_of(table, last.ticker), _APPEND_ONLY[table] == last.number)
        if [copied.digest(table, row) for row in _rows(source, query)] != [last.digest]:
            return f"{last.ticker} number {last.number} in the table {last.table}".lstrip()
    return ""


def copy_new_rows(source: Connection, target: Database, before: CopiedRows) -> CopiedRows:
    """Copy into an empty database. The source must read as a migrated record."""
    # The names are of a subclass of `str`, which JSON does not take.
    now = CopiedRows({str(name): list(map(str, t.c.keys())) for name, t in metadata.tables.items()})
    reached = {(last.table, last.ticker): last.number for last in before.last_rows}
    known, digests, last_rows = before.digest_set(), list[bytes](), list[LastRow]()

    def new_rows(table: Table) -> Iterator[_Row]:
        if (number := _APPEND_ONLY.get(table)) is None:
            for row in _rows(source, select(table)):
                digests.append(now.digest(table, row))
                if digests[-1] not in known:
                    yield row
            return
        for ticker in _tickers(source, table):
            query = select(table).where(_of(table, ticker))
            for row in _rows(source, query.order_by(number.desc()).limit(1)):
                digest = now.digest(table, row)
                last_rows.append(LastRow(str(table.name), ticker, row[number.name], digest))
            if (after := reached.get((table.name, ticker))) is not None:
                query = query.where(number > after)
            yield from _rows(source, query.order_by(number))

    target.migrate()
    with target.writing() as connection:
        _check_version(source, connection)
        for table in metadata.sorted_tables:
            for page in _pages(new_rows(table)):
                connection.execute(table.insert(), page)
            _copy_last_id(source, connection, table)
    return CopiedRows(now.columns, last_rows, b"".join(digests))


def join_rows(copies: Iterable[Connection], target: Database, last: CopiedRows | None) -> None:
    """Fill an empty database of either kind, in one transaction, from copies in their order.

    Rows that `last` does not list were since changed or deleted. The first release made no list.
    """
    wanted = last.digest_set() if last else set()

    def current_rows(copy: Connection, table: Table) -> Iterator[_Row]:
        for row in _rows(copy, select(table)):
            if last is None or table in _APPEND_ONLY:
                yield row
            elif (digest := last.digest(table, row)) in wanted:
                wanted.remove(digest)
                yield row

    target.migrate()
    with target.writing() as connection:
        for copy in copies:
            _check_version(copy, connection)
            for table in metadata.sorted_tables:
                # A backup anchors its own end, which the record may anchor afterwards too.
                insert = target.insert_new(table) if table is archive_anchors else table.insert()
                for page in _pages(current_rows(copy, table)):
                    connection.execute(insert, page)
                _copy_last_id(copy, connection, table)
        if wanted:
            raise InputError(f"the backup lacks {len(wanted):,} rows of the record")


def _rows(connection: Connection, query: Select[Any]) -> Iterator[_Row]:
    result = connection.execute(query.execution_options(yield_per=_ROWS_AT_A_TIME))
    names = list(result.keys())
    return (dict(zip(names, row, strict=True)) for page in result.partitions() for row in page)


def _pages(rows: Iterator[_Row]) -> Iterator[Sequence[Mapping[str, Any]]]:
    while page := list(islice(rows, _ROWS_AT_A_TIME)):
        yield page


def _of(table: Table, ticker: str) -> ColumnElement[bool]:
    return table.c.ticker == ticker if "ticker" in table.c else true()


def _tickers(connection: Connection, table: Table) -> Iterator[str]:
    """DISTINCT would read every row. A table that is not by index has one blank ticker."""
    if "ticker" not in table.c:
        yield ""
        return
    first, ticker = select(func.min(table.c.ticker)), ""
    while ticker := connection.scalar(first.where(table.c.ticker > ticker)):
        yield ticker


def _check_version(source: Connection, target: Connection) -> None:
    version = text("SELECT version_num FROM alembic_version")
    if source.scalar(version) > target.scalar(version):
        raise InputError("the record is from a later release of Truemark; use that one")


def _copy_last_id(source: Connection, target: Connection, table: Table) -> None:
    """The last one given out, which a row that was since removed may have had."""
    if (column := table.autoincrement_column) is None:
        return
    names: dict[str, object] = {"table": table.name, "column": column.name}
    if source.dialect.name == "postgresql":
        counter = "SELECT pg_sequence_last_value(pg_get_serial_sequence(:table, :column))"
    else:
        counter = "SELECT seq FROM sqlite_sequence WHERE name = :table"
    given = source.scalar(text(counter), names)
    if not (last := max(given or 0, source.scalar(select(func.max(column))) or 0)):
        return
    if target.dialect.name == "postgresql":
        statements = ["SELECT setval(pg_get_serial_sequence(:table, :column), :last)"]
    else:
        statements = [
            "DELETE FROM sqlite_sequence WHERE name = :table",
            "INSERT INTO sqlite_sequence VALUES (:table, :last)",
        ]
    for statement in statements:
        target.execute(text(statement), names | {"last": last})
