"""A record that is still at the first release's migration is read whole, and never written to."""

import shutil
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, select

from tests.release.pinned import HERE, Stored, digests
from tests.support.databases import KINDS, database_url
from truemark import record
from truemark.audit.oversight_rows import check_oversight_rows
from truemark.record.database import Database
from truemark.record.tables import metadata
from truemark.signing.signed_level import CheckFailedError


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return Stored.unpacked(HERE / "0.1.0", tmp_path_factory.mktemp("stored"))


def contents(url):
    """Each table's rows, by the schema that the database has."""
    database, schema = Database(url), MetaData()
    with database.reading() as connection:
        schema.reflect(connection)
        found = {
            name: connection.execute(select(table).order_by(*table.primary_key)).mappings().all()
            for name, table in schema.tables.items()
        }
    database.engine.dispose()
    return found


@pytest.fixture(scope="module", params=KINDS)
def url(request, stored, tmp_path_factory):
    """The record of the release's home."""
    url = database_url(request.param, tmp_path_factory.mktemp("record"))
    database, config, schema = Database(url), Config(), MetaData()
    config.set_main_option("script_location", str(Path(record.__file__).with_name("migrations")))
    with database.writing() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "0007")
        schema.reflect(connection)
        for name, rows in contents(f"sqlite:///{stored.folder}/home/record.db").items():
            if rows and name in metadata.tables:
                connection.execute(schema.tables[name].insert(), rows)
    database.engine.dispose()
    return url


def test_audit_export_and_backup_leave_it_as_it_is(stored, url):
    before, scenario = contents(url), stored.read("scenario.json")
    assert before["alembic_version"] == [{"version_num": "0007"}]
    where = ("--home", "home", "--database-url", url)

    said = stored.run("audit", *where).stdout
    assert said.startswith("audit passed: 708 levels, 16 compositions, 12 reviews, 6 rulebooks")

    stored.run("export", *scenario["export"], "--out", "exported", *where)
    released = digests(stored.folder / "export")
    del released["manifest.json"]
    assert released.items() <= digests(stored.folder / "exported").items()

    stored.run("backup", "--out", "copy", *where)
    copied = contents(f"sqlite:///{stored.folder}/copy/record.db")
    for name in before.keys() & metadata.tables.keys():
        assert len(copied[name]) == len(before[name]), name
        for old, new in zip(before[name], copied[name], strict=True):
            assert old.items() <= new.items(), name
    assert {row["flags"] for row in copied["levels"]} == {""}
    assert {row["revision"] for row in copied["pro_formas"]} == {0}

    assert contents(url) == before
    for folder in ("exported", "copy"):
        shutil.rmtree(stored.folder / folder)


@pytest.mark.parametrize(
    ("sql", "found"),
    [
        ("UPDATE staff SET roles = 'committee'", "'compliance-1' was edited: `roles`"),
        ("DELETE FROM conflicts", "'committee-1' in 'KRAKEN' was deleted"),
        ("UPDATE periodic_reviews SET findings = 'x'", "review 1 was edited: `findings`"),
        ("UPDATE change_notices SET effective = 0", "proposal 3 was edited: `effective`"),
        ("DELETE FROM misconduct_reports", "a misconduct report was deleted"),
        ("UPDATE cases SET closed_by = 'operator-1'", "case 1 was edited: `closed_by`"),
    ],
)
def test_the_rows_that_the_release_wrote_are_held_to_its_actions(url, sql, found):
    database = Database(url)
    database.read_as_migrated()
    with database.writing() as connection, connection.begin_nested() as trial:
        connection.exec_driver_sql(sql)
        with pytest.raises(CheckFailedError, match=found):
            check_oversight_rows(connection, is_from_first_release=True)
        trial.rollback()
    database.engine.dispose()
