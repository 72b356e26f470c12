"""The record's checkpoints. Oversight adds each, and publication, which has the keys, signs it."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, select, update

from truemark.record.database import Database
from truemark.record.head import record_keys
from truemark.record.levels import level_message
from truemark.record.tables import checkpoints, levels
from truemark.signing.keys import Keyring
from truemark.signing.signed_checkpoint import Checkpoint, SignedCheckpoint
from truemark.signing.signed_level import NO_HASH, CheckFailedError
from truemark.v1 import proof_service_pb2
from truemark.wire.mapping import timestamp

IS_SIGNED = checkpoints.c.signature != ""


def checkpoints_in(
    connection: Connection, *wanted: ColumnElement[bool], limit: int | None = None
) -> list[SignedCheckpoint]:
    """Oldest first. Raises CheckFailedError for a row that is not as it was written."""
    query = select(checkpoints).where(*wanted).order_by(checkpoints.c.number).limit(limit)
    return list(map(_parsed, connection.execute(query)))


def last_checkpoint(connection: Connection, *wanted: ColumnElement[bool]) -> Checkpoint | None:
    query = select(checkpoints).where(*wanted).order_by(checkpoints.c.number.desc()).limit(1)
    row = connection.execute(query).first()
    return _parsed(row).checkpoint if row else None


def published_checkpoints(
    connection: Connection, limit: int, before: int = 0
) -> list[proof_service_pb2.Checkpoint]:
    """The signed ones, latest first. With `before`, only those with a lower number."""
    query = select(checkpoints).where(IS_SIGNED).order_by(checkpoints.c.number.desc()).limit(limit)
    rows = connection.execute(query.where(checkpoints.c.number < before) if before else query)
    return [
        proof_service_pb2.Checkpoint(
            number=each.checkpoint.number,
            clock=timestamp(each.checkpoint.clock),
            document=each.checkpoint.text,
            digest=each.checkpoint.digest,
            public_key=each.public_key,
            signature=each.signature,
        )
        for each in map(_parsed, rows)
    ]


def checkpoint_before(connection: Connection, clock: int) -> Checkpoint | None:
    return last_checkpoint(connection, checkpoints.c.clock < clock)


def add_checkpoint(database: Database, signed: SignedCheckpoint) -> None:
    """If another replica has added one with its number, that one stands."""
    checkpoint = signed.checkpoint
    row = {name: getattr(checkpoint, name) for name in ("number", "position", "clock")}
    row |= {
        "document": checkpoint.text,
        "public_key": signed.public_key,
        "signature": signed.signature,
    }
    with database.writing() as connection:
        connection.execute(database.insert_new(checkpoints), row)


def sign_checkpoints(database: Database, keyring: Keyring) -> None:
    """Sign those that wait, in order, with the key that signs the levels, if the keyring has it.

    Raises CheckFailedError at one that does not follow the last, or that the record contradicts.
    """
    with database.reading() as connection:
        before = last_checkpoint(connection, IS_SIGNED)
        waiting = checkpoints_in(
            connection, checkpoints.c.number > (before.number if before else 0)
        )
        keys = record_keys(connection)
    if not (waiting and keys and (key := keyring.find(keys[-1].public_key))):
        return
    for each in waiting:
        checkpoint, signed = each.checkpoint, SignedCheckpoint.by(each.checkpoint, key)
        check_follows(before, checkpoint)
        with database.writing() as connection:
            _check_heads(connection, checkpoint)
            row = update(checkpoints).filter_by(number=checkpoint.number, signature="")
            connection.execute(row.values(public_key=signed.public_key, signature=signed.signature))
        before = checkpoint


def check_follows(before: Checkpoint | None, checkpoint: Checkpoint) -> None:
    expected = (before.number + 1, before.digest) if before else (1, NO_HASH)
    if (checkpoint.number, checkpoint.previous) != expected:
        raise CheckFailedError(f"checkpoint {checkpoint.number} does not follow the one before it")


def _check_heads(connection: Connection, checkpoint: Checkpoint) -> None:
    for head in checkpoint.indices:
        query = select(levels).filter_by(ticker=head.name, sequence=head.count)
        row = connection.execute(query).first()
        if row is None or level_message(row, simulated=False).proof.hash != head.hash:
            raise CheckFailedError(
                f"checkpoint {checkpoint.number} names a level of {head.name} that the record lacks"
            )


def _parsed(row: Row[Any]) -> SignedCheckpoint:
    try:
        found = Checkpoint.parse(row.document)
        stated = found.number, found.position, found.clock, found.text
    except (ValueError, TypeError):
        stated = None
    if stated != (row.number, row.position, row.clock, row.document):
        raise CheckFailedError(f"checkpoint {row.number} is malformed")
    return SignedCheckpoint(found, row.public_key, row.signature)
