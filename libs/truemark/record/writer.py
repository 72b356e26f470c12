"""Writing calculation's frames into the record: each whole, and exactly once."""

from itertools import starmap, zip_longest
from typing import Any

from msgspec.structs import asdict
from sqlalchemy import Connection, bindparam, update

from truemark.engine.instants import BEFORE_TIME
from truemark.engine.results import Composition, LevelFrame, ProForma, Review
from truemark.engine.rulebook import from_json
from truemark.errors import InputError
from truemark.record import tables
from truemark.record.bulletins import bulletins_for
from truemark.record.database import Database
from truemark.record.embargo import Release, release_of_basket, release_of_review
from truemark.record.head import head_in, latest_rulebooks
from truemark.record.levels import level_row
from truemark.record.signatures import sign_frame
from truemark.signing.keys import Keyring
from truemark.v1 import levels_pb2
from truemark.wire.mapping import to_message

# Building a statement takes longer than running it.
_MOVE_HEAD = update(tables.origin).where(
    tables.origin.c.position == bindparam("previous"), tables.origin.c.log_id == bindparam("log")
)
_ADD_LEVELS = tables.levels.insert()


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
        head = head_in(connection)
        head.check_log(stamp.log_id, stamp.mode)
        if head.position < stamp.position:
            raise InputError(
                f"the record has gone back to log position {head.position} from "
                f"{stamp.previous}; start the service again"
            )
        return False


def _insert(connection: Connection, frame: LevelFrame, keyring: Keyring | None) -> None:
    adopted = zip(map(from_json, frame.rulebooks), frame.rulebooks, strict=True)
    rulebooks = [
        {"ticker": rulebook.ticker, "version": rulebook.version, "document": document}
        for rulebook, document in adopted
    ]
    if rulebooks:
        connection.execute(tables.rulebooks.insert(), rulebooks)
    _insert_embargoed(connection, frame)
    proofs = sign_frame(connection, frame, keyring) if keyring else []
    if frame.levels:
        rows = list(starmap(level_row, zip_longest(frame.levels, proofs)))
        connection.execute(_ADD_LEVELS, rows)


def _insert_embargoed(connection: Connection, frame: LevelFrame) -> None:
    """Insert the rows that have a release time.

    This comes before the frame's levels, as a disruption is judged against the last level.
    """
    tickers = {each.ticker for each in frame.compositions} | {each.ticker for each in frame.reviews}
    tickers |= {each.ticker for each in frame.levels if each.revision}
    rulebooks = latest_rulebooks(connection, tickers) if tickers else {}
    compositions = [
        _row(each, release_of_basket(rulebooks[each.ticker], each.time), revision=each.revision)
        for each in frame.compositions
    ]
    reviews = [
        _row(each, release_of_review(rulebooks[each.ticker], each.time)) for each in frame.reviews
    ]
    pro_formas = [_row(each, Release(each.announced, each.announced)) for each in frame.pro_formas]
    for table, rows in (
        (tables.compositions, compositions),
        (tables.reviews, reviews),
        (tables.pro_formas, pro_formas),
        (tables.bulletins, bulletins_for(connection, frame, rulebooks)),
    ):
        if rows:
            connection.execute(table.insert(), rows)


def _row(item: Composition | Review | ProForma, release: Release, **key: int) -> dict[str, Any]:
    message = to_message(item, getattr(levels_pb2, type(item).__name__))
    data = message.SerializeToString(deterministic=True)
    return {"ticker": item.ticker, "time": item.time, "message": data, **key, **asdict(release)}
