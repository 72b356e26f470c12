"""Writing calculation's frames into the record: each whole, and exactly once."""

from dataclasses import dataclass
from itertools import starmap, zip_longest

from sqlalchemy import Connection, bindparam, select, update

from truemark.engine.clock import Mode
from truemark.engine.instants import BEFORE_TIME
from truemark.engine.results import LevelFrame
from truemark.engine.rulebook import from_json
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.levels import level_row
from truemark.record.releases import record_releases
from truemark.record.signatures import sign_frame
from truemark.record.tables import published as tables
from truemark.signing.keys import Keyring

# Building a statement takes longer than running it.
_HEAD = select(tables.origin)
_MOVE_HEAD = update(tables.origin).where(
    tables.origin.c.position == bindparam("previous"), tables.origin.c.log_id == bindparam("log")
)
_ADD_LEVELS = tables.levels.insert()


@dataclass(frozen=True)
class Head:
    """How far the record has come. An empty one has no log yet."""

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
        return _head(connection)


def record_frame(database: Database, frame: LevelFrame, keyring: Keyring | None = None) -> bool:
    """False if the record has the frame already, as when another replica was first.

    Without a keyring, its levels carry no proof.
    """
    stamp = frame.stamp
    with database.writing() as connection:
        if not stamp.previous:
            first = {"id": 1, "log_id": stamp.log_id, "mode": stamp.mode.value, "position": 0}
            connection.execute(
                database.insert_new(tables.origin), first | {"clock": BEFORE_TIME, "final": False}
            )
        old = {"previous": stamp.previous, "log": stamp.log_id}
        new = {"position": stamp.position, "clock": stamp.clock.time, "final": stamp.clock.final}
        if connection.execute(_MOVE_HEAD, old | new).rowcount:
            _insert(connection, frame, keyring)
            return True
        head = _head(connection)
        head.check_log(stamp.log_id, stamp.mode)
        if head.position < stamp.position:
            raise InputError(
                f"the record has gone back to log position {head.position} from "
                f"{stamp.previous}; start the service again"
            )
        return False


def _head(connection: Connection) -> Head:
    row = connection.execute(_HEAD).first()
    return Head(row.log_id, Mode(row.mode), row.position, row.clock, row.final) if row else Head()


def _insert(connection: Connection, frame: LevelFrame, keyring: Keyring | None) -> None:
    adopted = zip(map(from_json, frame.rulebooks), frame.rulebooks, strict=True)
    rulebooks = [
        {"ticker": rulebook.ticker, "version": rulebook.version, "document": document}
        for rulebook, document in adopted
    ]
    if rulebooks:
        connection.execute(tables.rulebooks.insert(), rulebooks)
    record_releases(connection, frame)
    proofs = sign_frame(connection, frame, keyring) if keyring else []
    if frame.levels:
        rows = list(starmap(level_row, zip_longest(frame.levels, proofs)))
        connection.execute(_ADD_LEVELS, rows)
