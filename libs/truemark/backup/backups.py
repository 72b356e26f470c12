"""A backup: the record in SQLite, the archive that goes with it, and the signing keys."""

import shutil
import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import Struct
from msgspec.structs import asdict
from sqlalchemy import Connection, select

from truemark.archive.checkpoints import FOLDER as CHECKPOINTS
from truemark.archive.segments import SEGMENT_BYTES, Archive, End, source_of
from truemark.archive.store import FolderStore
from truemark.backup.checkpoint_copies import changed_checkpoint, copy_checkpoints
from truemark.backup.manifest import write_manifest
from truemark.backup.parts import BackupState, Part, next_part, parts_of, write_state
from truemark.backup.record_rows import changed_row, copy_new_rows, holds_rows, join_rows
from truemark.engine.instants import rfc3339
from truemark.errors import InputError
from truemark.proposals import proposal_of
from truemark.record.database import Database
from truemark.record.head import Head, anchor, head_in, read_head, record_keys
from truemark.record.tables import archive_anchors, proposals
from truemark.signing.keys import EndorsedKey, Keyring
from truemark.wire.entries import Logged

_RECORD, _ARCHIVE, _KEYS = "record.db", "archive", "signing"
# The states of a proposal that may have written to the log.
_UNDER_WAY = ("committed", "done", "no effect", "failed")
_ANOTHER_WRITER = "something else is writing to the archive; stop it first"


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
    # How many updates follow the full copy.
    updates: int


def back_up(source: Stores, out: Path, wait_seconds: float) -> BackupSummary:
    """Copy what the backup in `out` lacks, or everything if there is none.

    The record comes first, and then the archive, which has `wait_seconds` to catch up with it.
    """
    with next_part(out) as (part, before, draft):
        archive = FolderStore(draft / _ARCHIVE)
        with _record_in(draft) as record:
            with source.database.snapshot() as connection:
                if not (head := head_in(connection)).position:
                    raise InputError("the record is empty, so there is nothing to back up")
                if change := _change_since(before, head, connection, source.archive):
                    raise InputError(
                        f"{out} cannot be updated: {change}. Keep it, and name a new folder"
                    )
                rows = copy_new_rows(connection, record, before.rows)
                checkpoints = copy_checkpoints(
                    connection, source.archive.store, archive, before.checkpoints
                )
                keys = record_keys(connection)
                under_way = select(proposals.c.id).where(proposals.c.state.in_(_UNDER_WAY))
                decisions = set(connection.scalars(under_way))
            recorded = max(head.position, checkpoints.position)
            _wait_for(source.archive, recorded, wait_seconds)
            start = source.archive.end_at(before.position)
            anchors = {row.position: row.chain for row in record.rows(select(archive_anchors))}
            log = _log_for(source.archive, start, recorded, anchors, decisions)
            end = copy_log(log, Archive(archive), start)
            anchor(record, end)
        _copy_keys(source.keys, draft / _KEYS)
        _check_key(keys, draft / _KEYS, source.keys)
        chain = end.chain.hex()
        write_state(
            draft, BackupState(head.log_id, end.position, chain, rows, checkpoints, part.follows())
        )
        summary = BackupSummary(head.log_id, rfc3339(head.clock), end.position, part.number)
        write_manifest(draft, part.kind, asdict(summary))
    return summary


def restore(backup: Path, target: Stores) -> BackupSummary:
    """Copy a backup into empty stores. The record comes last, so it is never ahead of the rest."""
    parts = parts_of(backup)
    files = [(part, name) for part in parts for name in part.checked_files()]
    with target.database.reading() as connection:
        if holds_rows(connection):
            raise InputError("the database holds a record already; restore into an empty one")
    if (store := target.archive.store).names(CHECKPOINTS) or target.archive.end().position:
        raise InputError("the archive is not empty; restore into an empty one")
    if Keyring(target.keys).files():
        raise InputError(f"{target.keys} holds keys already; restore into an empty folder")
    for part, name in files:
        folder, _, path = name.partition("/")
        if folder == _ARCHIVE and not store.create(path, (part.folder / name).read_bytes()):
            raise InputError(_ANOTHER_WRITER)
    _copy_keys(parts[-1].folder / _KEYS, target.keys)
    state = parts[-1].state()
    with closing(_records_of(parts)) as records:
        join_rows(records, target.database, state.rows if state else None)
    head, end = read_head(target.database), target.archive.end()
    return BackupSummary(head.log_id, rfc3339(head.clock), end.position, parts[-1].number)


def _change_since(before: BackupState, head: Head, record: Connection, archive: Archive) -> str:
    """Why the stack does not go on from a backup. Blank if it does."""
    if not before.log_id:
        return ""
    if before.log_id != head.log_id:
        return f"it is of the log {before.log_id}, and the record is of the log {head.log_id}"
    if (reached := archive.end().position) < before.position:
        return f"it reaches log position {before.position}, and the archive only {reached}"
    if archive.end_at(before.position).chain.hex() != before.chain:
        return f"the archive up to position {before.position} is not the one that it holds"
    if row := changed_row(record, before.rows) or changed_checkpoint(record, before.checkpoints):
        return f"the record has lost or changed {row}"
    return ""


def _records_of(parts: Iterable[Part]) -> Generator[Connection, None, None]:
    for part in parts:
        # Opening the backup's own file would change it.
        with TemporaryDirectory() as scratch:
            shutil.copyfile(part.folder / _RECORD, Path(scratch) / _RECORD)
            with _record_in(Path(scratch)) as record:
                record.read_as_migrated()
                with record.reading() as connection:
                    yield connection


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


def _log_for(
    archive: Archive, end: End, recorded: int, anchors: Mapping[int, str], decisions: set[int]
) -> Iterator[Logged]:
    """The log after `end`, up to the first decision that the copied record does not account for."""
    needed, known = max([recorded, *anchors]), {None, *decisions}
    for message in takewhile(
        lambda each: each.position <= needed or proposal_of(source_of(each)) in known,
        archive.messages(end.position),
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


def _check_key(keys: list[EndorsedKey], copied: Path, source: Path) -> None:
    if keys and Keyring(copied).find(keys[-1].public_key) is None:
        raise InputError(
            f"the key that signs, {keys[-1].public_key}, is not in {source}; name its folder "
            "with --keys"
        )


def copy_log(messages: Iterable[Logged], target: Archive, end: End) -> End:
    """The hashes are the source's, however it was cut into files."""
    held, size = list[Logged](), 0
    for message in messages:
        held.append(message)
        if (size := size + len(message.data)) >= SEGMENT_BYTES:
            end, held, size = _appended(target, end, held), [], 0
    return _appended(target, end, held) if held else end


def _appended(target: Archive, end: End, messages: list[Logged]) -> End:
    if (appended := target.append(end, messages)) is None:
        raise InputError(_ANOTHER_WRITER)
    return appended
