"""Copying a record between databases of either kind, and an archive between stores."""

from collections.abc import Iterable

from sqlalchemy import Connection, MetaData, Table, func, select, text

from truemark.archive.segments import SEGMENT_BYTES, Archive, End
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.tables import metadata
from truemark.wire.entries import Logged

_ROWS_AT_A_TIME = 2000


def holds_rows(connection: Connection) -> bool:
    """Whether the database has a record in it. A bare schema is none."""
    present = MetaData()
    present.reflect(connection)
    tables = (table for table in metadata.sorted_tables if table.name in present.tables)
    return any(connection.scalar(select(1).select_from(table).limit(1)) for table in tables)


def copy_record(source: Connection, target: Database) -> None:
    """Into an empty database, in one transaction. The source must have this release's schema."""
    target.migrate()
    with target.writing() as connection:
        version = text("SELECT version_num FROM alembic_version")
        if source.scalar(version) != connection.scalar(version):
            raise InputError("the record is from another release of Truemark; use that one")
        for table in metadata.sorted_tables:
            rows = source.execute(select(table).execution_options(yield_per=_ROWS_AT_A_TIME))
            for page in rows.mappings().partitions():
                connection.execute(table.insert(), [dict(row) for row in page])
            if last := _last_id(source, table):
                _set_last_id(connection, table, last)


def copy_log(messages: Iterable[Logged], target: Archive) -> End:
    """Into an empty archive. Its hashes are those of the source, however it was cut into files."""
    end, held, size = End(), list[Logged](), 0
    for message in messages:
        held.append(message)
        if (size := size + len(message.data)) >= SEGMENT_BYTES:
            end, held, size = _appended(target, end, held), [], 0
    return _appended(target, end, held) if held else end


def _appended(target: Archive, end: End, messages: list[Logged]) -> End:
    if (appended := target.append(end, messages)) is None:
        raise InputError("something else is writing to the archive; stop it first")
    return appended


def _last_id(connection: Connection, table: Table) -> int:
    """The last one given out, which a row that was since removed may have had."""
    if (column := table.autoincrement_column) is None:
        return 0
    if connection.dialect.name == "postgresql":
        counter = "SELECT pg_sequence_last_value(pg_get_serial_sequence(:table, :column))"
    else:
        counter = "SELECT seq FROM sqlite_sequence WHERE name = :table"
    given = connection.scalar(text(counter), {"table": table.name, "column": column.name})
    return max(given or 0, connection.scalar(select(func.max(column))) or 0)


def _set_last_id(connection: Connection, table: Table, last: int) -> None:
    assert table.autoincrement_column is not None
    names = {"table": table.name, "column": table.autoincrement_column.name, "last": last}
    if connection.dialect.name == "postgresql":
        statements = ["SELECT setval(pg_get_serial_sequence(:table, :column), :last)"]
    else:
        statements = [
            "DELETE FROM sqlite_sequence WHERE name = :table",
            "INSERT INTO sqlite_sequence VALUES (:table, :last)",
        ]
    for statement in statements:
        connection.execute(text(statement), names)
