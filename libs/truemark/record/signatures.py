"""Signing a frame's levels, inside the transaction that records them."""

import logging

from sqlalchemy import Connection, Text, bindparam, select

from truemark.engine.clock import Mode
from truemark.engine.results import LevelFrame
from truemark.errors import UnavailableError
from truemark.record.tables import chain_heads, rulebooks, signing_keys
from truemark.signing.keys import EndorsedKey, Keyring, SigningKey
from truemark.signing.signed_level import (
    NO_HASH,
    LevelProof,
    hash_of_rulebook,
    level_document,
    prove,
)

# Building a statement takes longer than running it.
_TICKERS = bindparam("tickers", expanding=True, type_=Text)
_KEYS = select(signing_keys).order_by(signing_keys.c.number)
_RULEBOOKS = select(rulebooks).where(rulebooks.c.ticker.in_(_TICKERS))
_TAKE_HEADS = chain_heads.delete().where(chain_heads.c.ticker.in_(_TICKERS)).returning(chain_heads)
_PUT_HEADS = chain_heads.insert()

_log = logging.getLogger(__name__)


def record_keys(connection: Connection) -> list[EndorsedKey]:
    """Oldest first. The last one signs."""
    return [EndorsedKey(row.public_key, row.endorsement) for row in connection.execute(_KEYS)]


def sign_frame(connection: Connection, frame: LevelFrame, keyring: Keyring) -> list[LevelProof]:
    """One for each of its levels. The frame's rulebooks must be in the record already."""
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
    for number, each in enumerate(keys[known:], known + 1):
        connection.execute(
            signing_keys.insert().values(
                number=number,
                public_key=each.public_key,
                endorsement=each.endorsement,
                position=frame.stamp.position,
                clock=frame.stamp.clock.time,
            )
        )
    return key
