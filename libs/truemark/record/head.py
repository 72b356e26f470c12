"""Where the record stands: its place in the log, its rulebooks and keys, and the archive's end."""

from dataclasses import dataclass
from functools import cache

from sqlalchemy import Connection, func, select

from truemark.archive.segments import End
from truemark.engine.clock import Mode
from truemark.engine.instants import BEFORE_TIME
from truemark.engine.rulebook import Rulebook, from_json
from truemark.errors import InputError
from truemark.record import tables
from truemark.record.database import Database
from truemark.signing.keys import EndorsedKey

# Building a statement takes longer than running it.
_HEAD = select(tables.origin)
_KEYS = select(tables.signing_keys).order_by(tables.signing_keys.c.number)

parsed_rulebook = cache(from_json)


@dataclass(frozen=True)
class Head:
    """The last clock entry that is in the record. An empty record belongs to no log yet."""

    log_id: str = ""
    mode: Mode | None = None
    position: int = 0
    clock: int = BEFORE_TIME
    final: bool = False

    def check_log(self, log_id: str, mode: Mode) -> None:
        if self.log_id and self.log_id != log_id:
            raise InputError(
                f"the record belongs to the {self.mode} log {self.log_id}, and the bus holds the "
                f"{mode} log {log_id}; give each log a database of its own"
            )


def read_head(database: Database) -> Head:
    with database.reading() as connection:
        return head_in(connection)


def head_in(connection: Connection) -> Head:
    row = connection.execute(_HEAD).first()
    return Head(row.log_id, Mode(row.mode), row.position, row.clock, row.final) if row else Head()


def latest_rulebooks(
    connection: Connection, tickers: set[str] | None = None
) -> dict[str, Rulebook]:
    """The latest version of each index's rulebook, in order of ticker."""
    return {ticker: each[-1] for ticker, each in rulebook_versions(connection, tickers).items()}


def rulebook_versions(
    connection: Connection, tickers: set[str] | None = None
) -> dict[str, list[Rulebook]]:
    """Each index's, oldest first, in order of ticker."""
    table = tables.rulebooks
    query = select(table.c.ticker, table.c.document).order_by(table.c.version)
    if tickers is not None:
        query = query.where(table.c.ticker.in_(tickers))
    found: dict[str, list[Rulebook]] = {}
    for ticker, document in connection.execute(query):
        found.setdefault(ticker, []).append(parsed_rulebook(document))
    return dict(sorted(found.items()))


def record_keys(connection: Connection) -> list[EndorsedKey]:
    """Oldest first. The last one signs."""
    return [EndorsedKey(row.public_key, row.endorsement) for row in connection.execute(_KEYS)]


def anchor(database: Database, end: End) -> None:
    """Note the archive's hash at its end, so that a rewritten or shortened archive shows."""
    if end.position:
        with database.writing() as connection:
            row = {"position": end.position, "chain": end.chain.hex()}
            # An anchor that is there already stands.
            connection.execute(database.insert_new(tables.archive_anchors), row)


def anchored(database: Database) -> int:
    """The last position that the archive is known to have reached."""
    return database.scalar(select(func.max(tables.archive_anchors.c.position))) or 0
