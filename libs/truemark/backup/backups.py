"""A backup: the record as one SQLite file, the archive that goes with it, and the signing keys."""

import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import Struct
from msgspec.structs import asdict
from sqlalchemy import Connection, Table, func, inspect, select, text

from truemark.archive.segments import SEGMENT_BYTES, Archive, End, source_of
from truemark.archive.store import FolderStore
from truemark.backup.manifest import check_manifest, new_folder, write_manifest
from truemark.engine.instants import rfc3339
from truemark.errors import InputError
from truemark.proposals import proposal_of
from truemark.record.database import Database
from truemark.record.head import anchor, anchored, read_head, record_keys
from truemark.record.tables import archive_anchors, metadata, proposals
from truemark.signing.keys import Keyring
from truemark.wire.entries import Logged

_KIND = "backup"
_RECORD, _ARCHIVE, _KEYS = "record.db", "archive", "signing"
# The states of a proposal that may have written to the log.
_UNDER_WAY = ("committed", "done", "no effect", "failed")

_ROWS_AT_A_TIME = 2000


class Stores(Struct, frozen=True):
    """Where a stack keeps what cannot be made again: the record, the archive and the keys."""

    database: Database
    archive: Archive
    keys: Path


class BackupSummary(Struct, frozen=True):
    log_id: str
    # The log's clock, as far as the record has come.
    clock: str
    entries: int


def back_up(source: Stores, out: Path, wait_seconds: float) -> BackupSummary:
    """Copy the record, and then the archive, which has `wait_seconds` to catch up with it."""
    with new_folder(out) as draft:
        with _record_in(draft) as record:
            with source.database.snapshot() as connection:
                _copy_record(connection, record)
            if not (head := read_head(record)).position:
                raise InputError("the record is empty, so there is nothing to back up")
            _wait_for(source.archive, head.position, wait_seconds)
            end = _copy_log(
                _log_for(record, source.archive), Archive(FolderStore(draft / _ARCHIVE))
            )
            anchor(record, end)
            _copy_keys(source.keys, draft / _KEYS)
            _check_key(record, draft / _KEYS, source.keys)
        summary = BackupSummary(head.log_id, rfc3339(head.clock), end.position)
        write_manifest(draft, _KIND, asdict(summary))
    return summary


def restore(backup: Path, target: Stores) -> BackupSummary:
    """Copy a backup into empty stores. The record comes last, so it is never ahead of the rest."""
    check_manifest(backup, _KIND)
    with target.database.reading() as connection:
        if _holds_rows(connection):
            raise InputError("the database holds a record already; restore into an empty one")
    if target.archive.end().position:
        raise InputError("the archive is not empty; restore into an empty one")
    if Keyring(target.keys).files():
        raise InputError(f"{target.keys} holds keys already; restore into an empty folder")
    # Opening the backup's own file would change it, as would bringing its schema up to date.
    with TemporaryDirectory() as scratch:
        shutil.copyfile(backup / _RECORD, Path(scratch) / _RECORD)
        with _record_in(Path(scratch)) as record:
            record.migrate()
            end = _copy_log(Archive(FolderStore(backup / _ARCHIVE)).messages(), target.archive)
            _copy_keys(backup / _KEYS, target.keys)
            with record.snapshot() as connection:
                _copy_record(connection, target.database)
            head = read_head(record)
    return BackupSummary(head.log_id, rfc3339(head.clock), end.position)


@contextmanager
def _record_in(folder: Path) -> Iterator[Database]:
    """Closing it leaves a single file."""
    record = Database(f"sqlite:///{folder / _RECORD}")
    try:
        yield record
    finally:
        record.engine.dispose()


def _wait_for(archive: Archive, position: int, wait_seconds: float) -> None:
    deadline = time.monotonic() + wait_seconds
    while (reached := archive.end().position) < position:
        if time.monotonic() >= deadline:
            raise InputError(
                f"the record reaches log position {position} and the archive {reached}. If the "
                "stack was killed, start and stop it first; if it is running, --wait longer"
            )
        time.sleep(0.5)


def _log_for(record: Database, archive: Archive) -> Iterator[Logged]:
    """The log up to the first decision that this state of the record does not account for."""
    with record.reading() as connection:
        under_way = select(proposals.c.id).where(proposals.c.state.in_(_UNDER_WAY))
        known = {None, *connection.scalars(under_way)}
        anchors = {row.position: row.chain for row in connection.execute(select(archive_anchors))}
    needed, end = max(read_head(record).position, anchored(record)), End()
    for message in takewhile(
        lambda each: each.position <= needed or proposal_of(source_of(each)) in known,
        archive.messages(),
    ):
        end = end.then(message)
        if anchors.get(end.position, end.chain.hex()) != end.chain.hex():
            raise InputError("the archive is not the one of this record; run `truemark audit`")
        yield message
    if end.position < needed:
        raise InputError(f"the archive ends at position {end.position}, and once reached {needed}")


def _copy_keys(source: Path, target: Path) -> None:
    try:
        target.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path in Keyring(source).files():
            (copy := target / path.name).touch(mode=0o600, exist_ok=False)
            copy.write_bytes(path.read_bytes())
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def _check_key(record: Database, copied: Path, source: Path) -> None:
    with record.reading() as connection:
        keys = record_keys(connection)
    if keys and Keyring(copied).find(keys[-1].public_key) is None:
        raise InputError(
            f"the key that signs, {keys[-1].public_key}, is not in {source}; name its folder "
            "with --keys"
        )


def _holds_rows(connection: Connection) -> bool:
    """Whether the database has a record in it. A bare schema is none."""
    present = inspect(connection).get_table_names()
    tables = (table for table in metadata.sorted_tables if table.name in present)
    return any(connection.scalar(select(1).select_from(table).limit(1)) for table in tables)


def _copy_record(source: Connection, target: Database) -> None:
    """Copy into an empty database of either kind. The source must read as a migrated record."""
    target.migrate()
    with target.writing() as connection:
        version = text("SELECT version_num FROM alembic_version")
        if source.scalar(version) > connection.scalar(version):
            raise InputError("the record is from a later release of Truemark; use that one")
        for table in metadata.sorted_tables:
            rows = source.execute(select(table).execution_options(yield_per=_ROWS_AT_A_TIME))
            for page in rows.mappings().partitions():
                connection.execute(table.insert(), [dict(row) for row in page])
            if last := _last_id(source, table):
                _set_last_id(connection, table, last)


def _copy_log(messages: Iterable[Logged], target: Archive) -> End:
    """Copy into an empty archive. The hashes are the source's, however it was cut into files."""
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
