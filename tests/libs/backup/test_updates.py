"""A backup into a folder that holds one adds only what is new, and restores like a full copy."""

import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest
from sqlalchemy import select

from tests.libs.audit.books import Books, approve, messages, write_archive
from tests.libs.audit.test_checkpoints import week
from tests.libs.backup.test_backups import LOG, add_recipient, empty, holdings, rows
from tests.release.pinned import HERE, Stored, digests
from tests.support.baskets import day
from tests.support.logs import clock
from tests.support.stack import TRUEMARK, clean_environ, eventually
from truemark.archive.checkpoints import paths_of
from truemark.audit.whole_record import audit
from truemark.backup.backups import back_up, restore
from truemark.engine.log import SOURCE, Entry
from truemark.engine.pipeline import Pipeline
from truemark.errors import InputError
from truemark.record.head import anchor
from truemark.record.tables import checkpoints
from truemark.record.writer import record_frame


@pytest.fixture
def books(tmp_path, request):
    """They have been backed up once."""
    books = Books(tmp_path / "books", LOG, getattr(request, "param", "sqlite"))
    back_up(holdings(books), tmp_path / "backup", 0)
    return books


@pytest.fixture
def backup(books, tmp_path):
    return tmp_path / "backup"


def record_day(books, number):
    books.entries.append(Entry(SOURCE, number, clock(day(number))))
    pipeline = Pipeline()
    for position, entry in enumerate(books.entries, 1):
        if frames := pipeline.read(position, entry):
            record_frame(books.database, frames.levels, books.keyring)


def archive_rest(books):
    end = books.archive.end()
    anchor(books.database, books.archive.append(end, messages(books.entries)[end.position :]))


def update(books, backup, number):
    record_day(books, number)
    archive_rest(books)
    return back_up(holdings(books), backup, 0)


def counts(folder):
    with closing(sqlite3.connect(f"file:{folder}/record.db?immutable=1", uri=True)) as record:
        tables = ("levels", "archive_anchors", "actions", "rulebooks", "origin")
        return [record.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in tables]


@pytest.mark.parametrize(
    ("books", "kind"), [("sqlite", "postgresql"), ("postgresql", "sqlite")], indirect=["books"]
)
@pytest.mark.long
def test_rows_that_were_added_changed_or_deleted_are_restored_as_they_are(books, backup, kind):
    assert [add_recipient(books.database) for _ in range(3)] == [1, 2, 3]
    update(books, backup, 18)
    books.execute("DELETE FROM recipients WHERE id = 3")
    books.execute("UPDATE recipients SET address = 'y'")
    approve(books.database, "any", b"")
    update(books, backup, 19)
    books.execute("UPDATE recipients SET address = 'x' WHERE id = 1")
    made = back_up(holdings(books), backup, 0)
    assert (made.updates, made.entries) == (3, len(LOG) + 2)

    assert restore(backup, target := empty(backup.parent, kind)) == made
    assert rows(target.database) == rows(books.database)
    assert list(target.archive.messages()) == list(books.archive.messages())
    assert add_recipient(target.database) == 4


def test_an_update_neither_reads_nor_copies_what_is_old(books, backup):
    old = [backup / "record.db", *backup.glob("archive/*/*/*"), *books.folder.glob("*/*/*/*01.p*")]
    kept = {path: path.read_bytes() for path in old}
    for path in old:
        path.write_bytes(b"")
    update(books, backup, 18)
    assert counts(backup / "updates/000001") == [1, 1, 0, 0, 1]
    assert [int(path.stem) for path in backup.glob("updates/*/archive/*/*/*")] == [len(LOG) + 1]

    for path, data in kept.items():
        path.write_bytes(data)
    restore(backup, target := empty(backup.parent))
    assert audit(target.database, target.archive, stopped=True) == books.audit()


@pytest.mark.long
def test_a_restored_stack_goes_on_with_the_same_backup(books, backup):
    restore(backup, target := empty(backup.parent))
    assert back_up(target, backup, 0).updates == 1


@pytest.mark.long
def test_a_killed_update_leaves_the_backup_as_it_was(books, backup):
    before, recorded = digests(backup), rows(books.database)
    # The archive is behind the record, so the command waits for it with its draft half written.
    record_day(books, 18)
    places = ["--database-url", books.url, "--archive", books.folder / "archive"]
    command = [TRUEMARK, "backup", "--out", backup, "--keys", books.keyring.folder, *places]
    with subprocess.Popen(command, env=clean_environ()) as process:
        try:
            eventually(lambda: list(backup.glob("updates/.0*/record.db")))
            with pytest.raises(InputError, match="another backup is being added"):
                back_up(holdings(books), backup, 0)
        finally:
            process.kill()
    assert before.items() <= digests(backup).items()
    restore(backup, target := empty(backup.parent))
    assert rows(target.database) == recorded

    archive_rest(books)
    back_up(holdings(books), backup, 0)
    assert sorted(path.name for path in backup.glob("updates/*")) == [".lock", "000001"]


def test_another_log_or_a_rewritten_history_is_refused(books, backup):
    def refused(said):
        with pytest.raises(InputError, match=f"cannot be updated: .*{said}"):
            back_up(holdings(books), backup, 0)

    books.execute("DELETE FROM actions WHERE id > 1")
    refused("number .* in the table actions")
    max(books.folder.glob("archive/*/*/*")).unlink()
    refused("position 5, and the archive only 4")
    shutil.rmtree(books.folder / "archive")
    write_archive(books.folder / "archive", messages(books.entries, received=1))
    refused("archive up to position 5 is not the one")
    books.execute("UPDATE origin SET log_id = 'another'")
    refused("the record is of the log another")
    assert not list(backup.glob("updates/0*"))


def test_levels_that_were_published_again_are_refused(books, backup):
    books.execute("UPDATE levels SET level = '1'")
    with pytest.raises(InputError, match="lost or changed HODL5 number 3 in the table levels"):
        back_up(holdings(books), backup, 0)


@pytest.mark.long
def test_a_missing_damaged_or_foreign_update_restores_nothing(books, backup, tmp_path):
    shutil.copytree(backup, other := tmp_path / "other")
    back_up(holdings(books), other, 0)
    update(books, backup, 18)
    update(books, backup, 19)
    first, target = backup / "updates/000001", empty(tmp_path)

    def refused(said):
        with pytest.raises(InputError, match=said):
            restore(backup, target)

    first.rename(tmp_path / "aside")
    refused("000001 is missing")
    (other / "updates/000001").rename(first)
    refused("000002 is an update of another backup")
    shutil.rmtree(backup / "updates/000002")
    (first / "state.json").write_text("{}")
    refused(r"state\.json is missing, or is not as it was written")
    shutil.rmtree(first)
    (tmp_path / "aside").rename(first)
    assert restore(backup, target).entries == len(LOG) + 1


def test_checkpoints_are_copied_once_and_only_as_the_record_has_them(tmp_path):
    books, backup = Books(tmp_path / "books", week()), tmp_path / "backup"
    made = books.checkpoint()
    signed = books.database.rows(select(checkpoints).where(checkpoints.c.number >= 5))
    # The record as it was a moment before the archive got the last files.
    books.execute("DELETE FROM checkpoints WHERE number = 6")
    books.execute("UPDATE checkpoints SET signature = '', public_key = '' WHERE number = 5")
    back_up(holdings(books), backup, 0)
    restore(backup, early := empty(tmp_path / "books"))
    assert audit(early.database, early.archive, stopped=True).messages == len(books.entries)
    assert len(early.archive.store.names("checkpoints")) == 4 * 4 + 3

    books.execute("DELETE FROM checkpoints WHERE number = 5")
    with pytest.raises(InputError, match="lost or changed checkpoint 5"):
        back_up(holdings(books), backup, 0)
    with books.database.writing() as connection:
        connection.execute(checkpoints.insert(), [row._asdict() for row in signed])
    (state := books.folder / "archive" / next(paths_of(made[5]))).rename(tmp_path / "aside")
    with pytest.raises(InputError, match=f"{state.name} is missing"):
        back_up(holdings(books), backup, 0)
    (tmp_path / "aside").rename(state)

    back_up(holdings(books), backup, 0)
    assert len(list(backup.glob("updates/*/archive/checkpoints/*"))) == 1 + 4
    restore(backup, empty(tmp_path))
    assert digests(tmp_path / "new-archive/checkpoints") == digests(state.parent)


@pytest.mark.long
def test_a_backup_by_the_first_release_is_not_updated(tmp_path):
    stored = Stored.unpacked(HERE / "0.1.0", tmp_path)
    with pytest.raises(InputError, match="a release that had no updates; name a new folder"):
        back_up(empty(tmp_path), stored.folder / "backup", 0)
