from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from msgspec.structs import replace
from sqlalchemy import inspect, text

from tests.libs.record.story import END, frames
from truemark.errors import InputError, UnavailableError
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.tables import metadata
from truemark.record.writer import record_frame


def test_the_migrations_give_exactly_the_declared_tables(record):
    record.database.migrate()
    with record.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        # Alembic does not compare primary keys.
        for name, table in metadata.tables.items():
            found = inspect(connection).get_pk_constraint(name)["constrained_columns"]
            assert found == [column.name for column in table.primary_key], name


def test_a_database_is_unavailable_before_its_migration_and_refused_after_a_later_one(url):
    database = Database(url)
    with pytest.raises(UnavailableError):
        read_head(database)
    database.migrate()
    with database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(InputError, match="later release"):
        database.migrate()


def test_replicas_that_race_record_each_frame_once(record):
    def replica(_):
        database = Database(record.url)
        return [record_frame(database, frame) for frame in frames()]

    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(replica, range(2))
    assert [a + b for a, b in zip(first, second, strict=True)] == [1] * len(frames())
    assert read_head(record.database).clock == END
    # A close on each of 22 days.
    levels = Catalog(record.database, EVERY_SUBSCRIBER).between({"HODL5": (0, 100)})
    assert [level.sequence for level in levels] == list(range(1, 23))


def test_a_frame_out_of_turn_or_from_another_log_is_refused(record):
    first, second, third = frames()[:3]
    record_frame(record.database, first)
    with pytest.raises(InputError, match="has gone back"):
        record_frame(record.database, third)
    with pytest.raises(InputError, match="a database of its own"):
        record_frame(record.database, replace(second, stamp=replace(second.stamp, log_id="other")))
    assert read_head(record.database).position == first.stamp.position


@pytest.mark.parametrize("url", ["mysql://host/db", "record.db", ""])
def test_other_urls_are_refused(url):
    with pytest.raises(InputError, match="must start with"):
        Database(url)
