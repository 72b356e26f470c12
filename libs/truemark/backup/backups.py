"""A backup: the record as one SQLite file, the archive that goes with it, and the signing keys."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import Struct
from msgspec.structs import asdict
from sqlalchemy import select

from truemark.archive.segments import Archive, End, source_of
from truemark.archive.store import FolderStore
from truemark.backup.copying import copy_log, copy_record, holds_rows
from truemark.backup.folders import check_manifest, new_folder, write_manifest
from truemark.engine.instants import SECOND, floor_to, rfc3339
from truemark.errors import InputError
from truemark.proposals import proposal_of
from truemark.record.database import Database
from truemark.record.head import anchor, anchored, read_head
from truemark.record.signatures import record_keys
from truemark.record.tables import archive_anchors, proposals
from truemark.signing.keys import Keyring
from truemark.wire.entries import Logged

_KIND = "backup"
_RECORD, _ARCHIVE, _KEYS = "record.db", "archive", "signing"
# The states of a proposal that may have written to the log.
_UNDER_WAY = ("committed", "done", "failed")


class Stores(Struct, frozen=True):
    """Where a stack keeps what cannot be made again."""

    database: Database
    archive: Archive
    keys: Path


class Summary(Struct, frozen=True):
    log_id: str
    # The log's clock, as far as the record has come.
    clock: str
    entries: int


def back_up(source: Stores, out: Path, patience: float) -> Summary:
    """The record comes first, and the archive has `patience` seconds to catch up with it."""
    with new_folder(out) as draft:
        with _record_in(draft) as record:
            with source.database.snapshot() as connection:
                copy_record(connection, record)
            if not (head := read_head(record)).position:
                raise InputError("the record is empty, so there is nothing to back up")
            _wait_for(source.archive, head.position, patience)
            end = copy_log(
                _known_to(record, source.archive), Archive(FolderStore(draft / _ARCHIVE))
            )
            anchor(record, end)
            _copy_keys(source.keys, draft / _KEYS)
            _check_key(record, draft / _KEYS, source.keys)
        summary = Summary(head.log_id, rfc3339(head.clock), end.position)
        made = rfc3339(floor_to(time.time_ns(), SECOND))
        write_manifest(draft, _KIND, {"made": made, **asdict(summary)})
    return summary


def restore(backup: Path, target: Stores) -> Summary:
    """Into places that are empty. The record comes last, so that it is never ahead of the rest."""
    check_manifest(backup, _KIND)
    with target.database.reading() as connection:
        if holds_rows(connection):
            raise InputError("the database holds a record already; restore into an empty one")
    if target.archive.end().position:
        raise InputError("the archive is not empty; restore into an empty one")
    if Keyring(target.keys).files():
        raise InputError(f"{target.keys} holds keys already; restore into an empty folder")
    # Opening the backup's own file would change it, as would bringing its schema up to date.
    with TemporaryDirectory() as scratch:
        shutil.copy(backup / _RECORD, scratch)
        with _record_in(Path(scratch)) as record:
            record.migrate()
            end = copy_log(Archive(FolderStore(backup / _ARCHIVE)).messages(), target.archive)
            _copy_keys(backup / _KEYS, target.keys)
            with record.snapshot() as connection:
                copy_record(connection, target.database)
            head = read_head(record)
    return Summary(head.log_id, rfc3339(head.clock), end.position)


@contextmanager
def _record_in(folder: Path) -> Iterator[Database]:
    """Closing it leaves a single file."""
    record = Database(f"sqlite:///{folder / _RECORD}")
    try:
        yield record
    finally:
        record.engine.dispose()


def _wait_for(archive: Archive, position: int, patience: float) -> None:
    deadline = time.monotonic() + patience
    while (reached := archive.end().position) < position:
        if time.monotonic() >= deadline:
            raise InputError(
                f"the record reaches log position {position} and the archive {reached}. If the "
                "stack was killed, start and stop it first; if it is running, --wait longer"
            )
        time.sleep(0.5)


def _known_to(record: Database, archive: Archive) -> Iterator[Logged]:
    """The log up to the first decision that this state of the record does not account for."""
    with record.reading() as connection:
        known = {
            None,
            *connection.scalars(select(proposals.c.id).where(proposals.c.state.in_(_UNDER_WAY))),
        }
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
