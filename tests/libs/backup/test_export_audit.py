"""An export is signed, and is recomputed from nothing but its own files."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date

import pytest
from typer.testing import CliRunner

from tests.libs.audit.books import Books
from tests.libs.audit.test_checkpoints import week
from tests.support import logs
from tests.support.baskets import day
from truemark.backup.export import audit_export, export
from truemark.backup.manifest import write_manifest
from truemark.cli.app import app
from truemark.engine.log import Corrections, Entry
from truemark.errors import InputError
from truemark.signing.keys import Keyring
from truemark.signing.signed_level import CheckFailedError


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The 19th's close is corrected on the 22nd. The 19th and the 22nd are exported."""
    folder = tmp_path_factory.mktemp("made")
    books = Books(folder / "first", week())
    books.checkpoint()
    right = Corrections(market=logs.prices(day(19, "12:00"), A=20).series)
    entries = [*books.entries, Entry("proposal-1", 0, books.recomputation(right).restatement())]
    entries.append(Entry("ingestion", 99, logs.clock(day(23, "01:00"))))
    books = Books(folder / "home", entries, keyring=books.keyring)
    books.checkpoint()
    for number in (19, 22):
        when, options = date(2024, 1, number), {"with_embargoed": False, "keyring": books.keyring}
        export(books.database, books.archive, when, when, folder / str(number), **options)
    shutil.rmtree(books.folder)
    return folder, books.keyring.first()


@pytest.fixture
def copy(made, tmp_path):
    return shutil.copytree(made[0] / "19", tmp_path / "export")


def signed_again(folder, key):
    facts = json.loads((folder / "manifest.json").read_text())
    write_manifest(folder, "export", {name: facts[name] for name in ("start", "end")}, key)


def test_a_day_is_recomputed_from_its_checkpoint(made):
    report = audit_export(made[0] / "19", made[1].public_key)
    assert (report.start.clock, report.counts["levels"]) == (day(19), 2)
    assert report.notes == ["levels published later, which were checked by signature only: 1"]


def test_a_restatement_brings_the_days_that_it_was_worked_out_from(made):
    done = CliRunner().invoke(app, ["audit", str(made[0] / "22")])
    assert done.exit_code == 0, done.output
    assert "audit passed: 2 levels" in done.output


def test_it_has_nothing_of_the_staff(copy):
    with closing(sqlite3.connect(copy / "recomputation/record.db")) as record:
        for table in ("staff", "actions", "proposals", "misconduct_reports", "secrets"):
            assert record.execute(f"SELECT count(*) FROM {table}").fetchone() == (0,)


def test_an_edit_fails_even_if_it_is_signed(made, copy):
    path = copy / "levels.csv"
    path.write_text(path.read_text().replace("124.00", "125.00"))
    with pytest.raises(CheckFailedError, match=r"levels\.csv is missing, or is not as it was"):
        audit_export(copy, None)
    signed_again(copy, made[1])
    with pytest.raises(CheckFailedError, match=r"levels\.csv is not what was recomputed"):
        audit_export(copy, None)
    with closing(sqlite3.connect(copy / "recomputation/record.db")) as record, record:
        record.execute("UPDATE levels SET level = '125.00' WHERE level = '124.00'")
    signed_again(copy, made[1])
    with pytest.raises(CheckFailedError, match="and the archive gives"):
        audit_export(copy, None)


def test_it_must_be_signed_by_the_records_key(made, copy, tmp_path):
    with pytest.raises(CheckFailedError, match="the record's first key is"):
        audit_export(copy, "0" * 64)
    path = copy / "manifest.json"
    path.write_text(path.read_text().replace('"end": "2024-01-19"', '"end": "2024-01-20"'))
    with pytest.raises(CheckFailedError, match="is not as it was signed"):
        audit_export(copy, None)
    signed_again(copy, Keyring(tmp_path / "keys").first())
    with pytest.raises(CheckFailedError, match="not signed by the key that its record names"):
        audit_export(copy, None)
    with pytest.raises(InputError, match=r"has no manifest\.json"):
        audit_export(tmp_path, None)
