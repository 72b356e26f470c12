"""Making checkpoints. Each comes of an audit of the stretch since the one before."""

from collections.abc import Iterator

from sqlalchemy import Connection

from truemark.archive.checkpoints import CheckpointFiles, signed_path
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive
from truemark.audit.approvals import ActionHistory
from truemark.audit.oversight_rows import check_oversight_rows
from truemark.audit.stretch import StretchAudit
from truemark.audit.whole_record import as_failed_check, check_signatures
from truemark.engine.clock import Stamp
from truemark.engine.instants import BEFORE_TIME, HOUR
from truemark.record.actions import last_action
from truemark.record.checkpoints import IS_SIGNED, add_checkpoint, checkpoints_in, last_checkpoint
from truemark.record.database import Database
from truemark.record.head import head_in
from truemark.record.tables import checkpoints
from truemark.signing.signed_checkpoint import ChainHead, Checkpoint, SignedCheckpoint
from truemark.signing.signed_level import NO_HASH

EVERY = 3 * HOUR

# A replay passes years in minutes. Its checkpoints wait for this much work, or for its end so far.
_ENOUGH_MESSAGES, _ENOUGH_BYTES, _ENOUGH_PRICES = 1000, 32 * 1024**2, 100_000


def due_position(database: Database, archive: Archive, every: int = EVERY) -> int:
    """The last clock entry that the record and the archive both have, or 0 if it is too soon."""
    with database.reading() as connection:
        head, last = head_in(connection), last_checkpoint(connection)
    period = (last.clock if last else BEFORE_TIME) // every
    if head.clock // every <= period:
        return 0
    log = LogSearch(archive, archive.end().position)
    position, clock = log.clock_at(min(head.position, log.last))
    return position if clock // every > period else 0


def make_checkpoints(
    database: Database, archive: Archive, every: int = EVERY
) -> Iterator[Checkpoint]:
    """All that are due, one for each period of the log's clock. Raises CheckFailedError.

    Each is stored as soon as it is made, so the work can be stopped and taken up again.
    """
    has_checked_rows, files = False, CheckpointFiles(archive.store)
    with as_failed_check():
        for signed in files.signed_after(database.read(last_checkpoint)):
            if not _take_up(database, archive, signed):
                return
            yield signed.checkpoint
        while until := due_position(database, archive, every):
            with database.snapshot() as connection:
                last, actions = last_checkpoint(connection), ActionHistory(connection)
                stretch = StretchAudit(connection, archive, actions, last)
                if not _read_to_next(stretch, until, every):
                    return
                stretch.check_restatements(LogSearch(archive, stretch.end.position))
                if not has_checked_rows:
                    actions.check_none_cut_off()
                    is_old = stretch.memory.is_from_first_release
                    check_oversight_rows(connection, is_from_first_release=is_old)
                checkpoint = _stored(connection, files, stretch, last)
            add_checkpoint(database, SignedCheckpoint(checkpoint))
            has_checked_rows = True
            yield checkpoint


def archive_signatures(database: Database, archive: Archive, after: int = 0) -> int:
    """Put the signed documents after a number into the archive. Returns the last one's number."""
    files = CheckpointFiles(archive.store)
    with database.reading() as connection:
        found = checkpoints_in(connection, IS_SIGNED, checkpoints.c.number > after)
    known = set() if after else {*files.signed_paths()}
    for each in found:
        if signed_path(each.checkpoint) not in known:
            files.write_signed(each)
    return found[-1].checkpoint.number if found else after


def _take_up(database: Database, archive: Archive, signed: SignedCheckpoint) -> bool:
    """A record from a backup lacks the archive's later checkpoints, whose digests are public.

    Returns False while the record has yet to reach this one.
    """
    with database.snapshot() as connection:
        if head_in(connection).position < signed.checkpoint.position:
            return False
        last = last_checkpoint(connection)
        check_signatures(connection, [signed], last)
        stretch = StretchAudit(connection, archive, ActionHistory(connection), last)
        stretch.check_up_to(signed.checkpoint)
    add_checkpoint(database, signed)
    return True


def _read_to_next(stretch: StretchAudit, until: int, every: int) -> Stamp | None:
    first, clock, size = stretch.end.position, stretch.engine.calculation.progress.clock, 0
    assert stretch.prices is not None
    for message in stretch.archived():
        stamp, size = stretch.read(message), size + len(message.data)
        # Before the first clock entry there is no period to end.
        if stamp and clock == BEFORE_TIME and message.position < until:
            clock = stamp.clock.time
        if stamp and stamp.clock.time > stamp.since and stamp.clock.time // every > clock // every:
            is_enough = (
                message.position == until
                or abs(message.received - stamp.clock.time) < HOUR
                or message.position - first >= _ENOUGH_MESSAGES
                or size >= _ENOUGH_BYTES
                or stretch.prices.points >= _ENOUGH_PRICES
            )
            if is_enough:
                return stamp
        if message.position >= until:
            break
    return None


def _stored(
    connection: Connection, files: CheckpointFiles, stretch: StretchAudit, last: Checkpoint | None
) -> Checkpoint:
    position = stretch.end.position
    assert stretch.prices is not None
    return Checkpoint(
        log_id=stretch.head.log_id,
        number=last.number + 1 if last else 1,
        previous=last.digest if last else NO_HASH,
        position=position,
        clock=stretch.engine.calculation.progress.clock,
        archive=stretch.end.chain.hex(),
        indices=stretch.comparison.heads(),
        actions=ChainHead("actions", *last_action(connection)),
        engine=files.write(position, "engine", stretch.engine.state()),
        prices=files.write_prices(position, stretch.prices.finish()),
        audit=files.write(position, "audit", stretch.memory),
    )
