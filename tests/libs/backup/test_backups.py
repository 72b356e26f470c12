"""A backup is whole and consistent, and a restore overwrites nothing."""

import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import select

from tests.libs.audit.books import Books, approve, messages, restated
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.buckets import aimed_at, new_bucket, serving_s3
from tests.support.databases import database_url
from tests.support.logs import adopt, clock, event, listed, prices
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore, open_store
from truemark.audit.whole_record import audit
from truemark.backup.backups import Stores, back_up, restore
from truemark.engine.log import Corrections, Entry
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.tables import metadata, recipients

OPENING = [adopt(small("HODL5")), listed(day(15), A=(10, 6), B=(5, 8)), clock(day(17))]
LOG = restated(logs.entries(OPENING), Corrections(market=prices(day(16), A=12).series))


def holdings(books):
    return Stores(books.database, books.archive, books.keyring.folder)


def empty(folder, kind="sqlite", store=None):
    archive = Archive(store or FolderStore(folder / "new-archive"))
    return Stores(Database(database_url(kind, folder)), archive, folder / "new-keys")


def rows(database):
    with database.reading() as connection:
        return {
            table.name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for table in metadata.sorted_tables
        }


def add_recipient(database):
    row = dict.fromkeys(("channel", "address", "secret", "audience"), "x")
    insert = recipients.insert().values(**row, tickers=["HODL5"], kinds=[])
    with database.writing() as connection:
        return connection.scalar(insert.returning(recipients.c.id))


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path / "books", LOG)


@pytest.mark.parametrize(("source", "kind"), [("sqlite", "postgresql"), ("postgresql", "sqlite")])
def test_a_record_moves_to_the_other_database_and_its_archive_to_s3(tmp_path, source, kind):
    books = Books(tmp_path / "books", LOG, source)
    assert [add_recipient(books.database) for _ in range(2)] == [1, 2]
    books.execute("DELETE FROM recipients WHERE id = 2")
    back_up(holdings(books), tmp_path / "backup", 0)
    assert (tmp_path / "backup").stat().st_mode & 0o077 == 0
    with serving_s3() as port, aimed_at(port):
        target = empty(tmp_path, kind, open_store(new_bucket()))
        restore(tmp_path / "backup", target)
        assert audit(target.database, target.archive, stopped=True) == books.audit()
    assert rows(target.database) == rows(books.database)
    assert (target.keys / "first.pem").read_text() == (
        books.keyring.folder / "first.pem"
    ).read_text()
    assert (add_recipient(target.database), approve(target.database, "any", b"")) == (3, 2)


def test_a_decision_made_while_it_is_taken_is_left_out_whole(books, tmp_path):
    later = [Entry("test", 9, clock(day(18))), Entry("proposal-2", 0, event("freeze", day(19)))]
    books.archive.append(books.archive.end(), messages([*LOG, *later])[len(LOG) :])
    assert back_up(holdings(books), tmp_path / "backup", 0).entries == len(LOG) + 1
    restore(tmp_path / "backup", target := empty(tmp_path))
    assert audit(target.database, target.archive, stopped=True).counts["levels"] == 3


def test_a_decision_that_had_no_effect_is_kept_with_its_entry(books, tmp_path):
    later = Entry(f"proposal-{approve(books.database, 'any', b'')}", 0, event("freeze", day(19)))
    books.execute("UPDATE proposals SET state = 'no effect' WHERE id = 2")
    books.archive.append(books.archive.end(), messages([*LOG, later])[len(LOG) :])
    assert back_up(holdings(books), tmp_path / "backup", 0).entries == len(LOG) + 1


@pytest.mark.parametrize(
    ("lost", "said"),
    [("archive/input/*/*5.parquet", "position 5 and the archive 4"), ("signing/*", "--keys")],
)
def test_no_backup_is_made_that_could_not_start(books, tmp_path, lost, said):
    next(books.folder.glob(lost)).unlink()
    with pytest.raises(InputError, match=said):
        back_up(holdings(books), tmp_path / "backup", 0)
    assert [path.name for path in tmp_path.iterdir()] == ["books"]


@pytest.mark.parametrize(
    ("name", "said"),
    [("record.db", "not as it was"), ("signing/a.pem", "not in the"), ("manifest.json", "not a b")],
)
def test_a_damaged_backup_restores_nothing(books, tmp_path, name, said):
    back_up(holdings(books), tmp_path / "backup", 0)
    with (tmp_path / "backup" / name).open("ab") as file:
        file.write(b"x")
    with pytest.raises(InputError, match=said):
        restore(tmp_path / "backup", target := empty(tmp_path))
    assert target.archive.end().position == 0


def test_nothing_is_overwritten(books, tmp_path):
    back_up(old := holdings(books), tmp_path / "backup", 0)
    with pytest.raises(InputError, match="there already"):
        back_up(old, books.folder, 0)
    new = empty(tmp_path)
    for target, said in (
        (Stores(old.database, new.archive, new.keys), "holds a record"),
        (Stores(new.database, old.archive, new.keys), "archive is not empty"),
        (Stores(new.database, new.archive, old.keys), "holds keys"),
    ):
        with pytest.raises(InputError, match=said):
            restore(tmp_path / "backup", target)
    assert restore(tmp_path / "backup", new).entries == len(LOG)


def test_a_backup_that_someone_has_looked_into_still_restores(books, tmp_path):
    back_up(holdings(books), backup := tmp_path / "backup", 0)
    with closing(sqlite3.connect(f"file:{backup / 'record.db'}?mode=ro", uri=True)) as reader:
        assert reader.execute("SELECT count(*) FROM levels").fetchone()[0]
    assert (backup / "record.db-shm").exists()
    # What a file manager leaves.
    (backup / "signing" / ".DS_Store").write_text("x")
    restore(backup, target := empty(tmp_path))
    assert rows(target.database) == rows(books.database)
