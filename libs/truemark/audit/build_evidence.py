"""A level's evidence file, from the record and the log."""

import json
from collections.abc import Iterator
from datetime import date
from functools import partial

from truemark.archive.search import LogSearch
from truemark.audit.collect_inputs import NoEvidenceError, collect_inputs
from truemark.audit.evidence import Evidence, sealed
from truemark.engine.instants import rfc3339
from truemark.engine.results import Level
from truemark.engine.schedule import schedule_for
from truemark.errors import NotEntitledError, UnknownIndexError
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.checkpoints import IS_SIGNED, last_checkpoint
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.tables import checkpoints
from truemark.signing.keys import Keyring
from truemark.signing.signed_checkpoint import Checkpoint
from truemark.signing.signed_level import LevelProof, hash_of_rulebook, level_document
from truemark.v1 import levels_pb2
from truemark.wire.mapping import from_message, instant


class NoLevelError(UnknownIndexError):
    """The index has no level at the time that was asked for."""


def disclosed_level(
    catalog: Catalog, ticker: str, at: int | date, revision: int | None = None
) -> levels_pb2.Level:
    """The last one at or before an instant, or a day's close, if the viewer may see all of it."""
    rulebook = catalog.rulebook(ticker)
    if isinstance(at, date):
        close = schedule_for(rulebook.schedule, None).close_on(at)
        found = catalog.history(ticker, close, close, limit=1, workings=True)
        if not found:
            raise NoLevelError(f"{ticker} has no close on {at}")
        level = found[0]
    elif (last := catalog.latest(ticker, at, workings=True)) is not None:
        level = last
    else:
        raise NoLevelError(f"{ticker} has no level at or before {rfc3339(min(at, catalog.clock))}")
    time = instant(level.time)
    if (release := catalog.basket_released(rulebook, time)) is not None:
        raise NotEntitledError(
            f"{ticker}'s members of that time are public from {rfc3339(release)}"
        )
    if revision is None:
        return level
    if revision > level.revision:
        raise NoLevelError(f"{ticker} at {rfc3339(time)} has no revision after {level.revision}")
    return catalog.revisions(ticker, time, time, workings=True)[revision]


def evidence_file(
    database: Database, keyring: Keyring, log: LogSearch, message: levels_pb2.Level
) -> Iterator[bytes]:
    """In chunks. Whatever can go wrong has done so by the time that this returns."""
    level, mode = from_message(message, Level), read_head(database).mode
    assert mode is not None
    catalog = Catalog(database, EVERY_SUBSCRIBER)
    keys, rulebook = catalog.signing_keys(), catalog.documents(level.ticker)[level.rulebook_version]
    if not message.proof.signature:
        raise NoEvidenceError("the level was recorded without a signature")
    if (key := keyring.find(keys[-1].public_key)) is None:
        raise NoEvidenceError(f"this server lacks the signing key {keys[-1].public_key}")
    latest = catalog.revisions(level.ticker, level.time, level.time)[-1].revision
    evidence = Evidence(
        level_document(level, hash_of_rulebook(rulebook), simulated=message.simulated),
        from_message(message.proof, LevelProof),
        keys,
        json.loads(rulebook),
        recomputation={},
        superseded_by=latest if latest > level.revision else None,
    )
    parts = collect_inputs(log, partial(_signed_before, database), level, rulebook, mode)
    return sealed(evidence, parts, key)


def _signed_before(database: Database, clock: int) -> Checkpoint | None:
    with database.reading() as connection:
        return last_checkpoint(connection, IS_SIGNED, checkpoints.c.clock < clock)
