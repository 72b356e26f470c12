"""Writing calculation's frames into the record: each whole, signed, and exactly once."""

import logging
from itertools import islice, starmap, zip_longest

from msgspec.structs import asdict
from sqlalchemy import Connection, Text, bindparam, select, update

from truemark.engine.clock import Mode
from truemark.engine.instants import BEFORE_TIME
from truemark.engine.results import LevelFrame
from truemark.engine.rulebook import from_json
from truemark.errors import InputError, UnavailableError
from truemark.record import tables
from truemark.record.database import Database
from truemark.record.head import head_in, record_keys
from truemark.record.history import RecordedHistory
from truemark.record.levels import level_row
from truemark.record.notices import bulletins_for
from truemark.record.notices.news import News
from truemark.record.tables import chain_heads
from truemark.signing.keys import EndorsedKey, Keyring, SigningKey
from truemark.signing.signed_level import (
    NO_HASH,
    LevelProof,
    hash_of_rulebook,
    level_document,
    prove,
)
from truemark.v1 import levels_pb2
from truemark.wire.mapping import to_message

# Building a statement takes longer than running it.
_MOVE_HEAD = update(tables.origin).where(
    tables.origin.c.position == bindparam("previous"), tables.origin.c.log_id == bindparam("log")
)
_ADD_LEVELS = tables.levels.insert()
_TICKERS = bindparam("tickers", expanding=True, type_=Text)
_RULEBOOKS = select(tables.rulebooks).where(tables.rulebooks.c.ticker.in_(_TICKERS))
_TAKE_HEADS = chain_heads.delete().where(chain_heads.c.ticker.in_(_TICKERS)).returning(chain_heads)
_PUT_HEADS = chain_heads.insert()

# A restatement's frame can have very many levels.
_ROWS_AT_A_TIME = 5000

_log = logging.getLogger(__name__)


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
    for document in frame.rulebooks:
        rulebook = from_json(document)
        row = {"ticker": rulebook.ticker, "version": rulebook.version, "document": document}
        connection.execute(tables.rulebooks.insert(), row)
    _insert_embargoed(connection, frame)
    proofs = _sign(connection, frame, keyring) if keyring else []
    rows = starmap(level_row, zip_longest(frame.levels, proofs))
    while page := list(islice(rows, _ROWS_AT_A_TIME)):
        connection.execute(_ADD_LEVELS, page)


def _insert_embargoed(connection: Connection, frame: LevelFrame) -> None:
    """Insert the rows that have a release time.

    They are judged by the record from before the frame, so this comes before its levels.
    """
    news = News(frame, RecordedHistory(connection))
    rows = {tables.bulletins: bulletins_for(news)}
    for table, item, release in news.releases():
        message = to_message(item, getattr(levels_pb2, type(item).__name__))
        key = {"ticker": item.ticker, "time": item.time, "revision": item.revision}
        data = {"message": message.SerializeToString(deterministic=True)}
        rows.setdefault(table, []).append(key | data | asdict(release))
    for table, some in rows.items():
        if some:
            connection.execute(table.insert(), some)


def _sign(connection: Connection, frame: LevelFrame, keyring: Keyring) -> list[LevelProof]:
    """A proof for each level. The frame's rulebooks must be in the record already."""
    key = _rotated(connection, frame, keyring)
    if not frame.levels:
        return []
    moving = {"tickers": list({level.ticker for level in frame.levels})}
    books = connection.execute(_RULEBOOKS, moving).all()
    hashes = {(ticker, version): hash_of_rulebook(text) for ticker, version, text in books}
    heads: dict[str, str] = dict(connection.execute(_TAKE_HEADS, moving).all())
    proofs, simulated = [], frame.stamp.mode is Mode.SIMULATED
    for level in frame.levels:
        rulebook_hash = hashes[level.ticker, level.rulebook_version]
        document = level_document(level, rulebook_hash, simulated=simulated)
        proofs.append(prove(document, heads.get(level.ticker, NO_HASH), key))
        heads[level.ticker] = proofs[-1].hash
    connection.execute(_PUT_HEADS, [{"ticker": t, "hash": h} for t, h in heads.items()])
    return proofs


def _rotated(connection: Connection, frame: LevelFrame, keyring: Keyring) -> SigningKey:
    """The key that signs this frame. Any key that the frame brings in is recorded first."""
    keys = record_keys(connection)
    known = len(keys)
    keys = keys or [EndorsedKey(keyring.first().public_key)]
    if (key := keyring.find(keys[-1].public_key)) is None:
        # Another replica rotated to it, and records meanwhile.
        raise UnavailableError(f"the signing key {keys[-1].public_key} is not in {keyring.folder}")
    for token in frame.signing_keys:
        if (new := keyring.find(token.lower())) is None:
            _log.error(
                "the new signing key is not in the folder, so the old one goes on signing",
                extra={"new_key": token, "old_key": key.public_key},
            )
        elif new.public_key != key.public_key:
            keys.append(key.endorse(new.public_key))
            key = new
    since = {"position": frame.stamp.position, "clock": frame.stamp.clock.time}
    for number, each in enumerate(keys[known:], known + 1):
        row = {"number": number, **asdict(each), **since}
        connection.execute(tables.signing_keys.insert(), row)
    return key
