"""Noting the archive's hash in the record, so that a rewritten or shortened archive shows."""

from sqlalchemy import func, select

from truemark.archive.segments import End
from truemark.record.database import Database
from truemark.record.tables.proof import archive_anchors


def anchor(database: Database, end: End) -> None:
    """An anchor that is there already stands."""
    if end.position:
        with database.writing() as connection:
            row = {"position": end.position, "chain": end.chain.hex()}
            connection.execute(database.insert_new(archive_anchors), row)


def anchored(database: Database) -> int:
    """The last position that the archive is known to have reached."""
    with database.reading() as connection:
        return connection.scalar(select(func.max(archive_anchors.c.position))) or 0
