"""Auditing a record, or a period of it, against its archive."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import get_context
from typing import ClassVar

from msgspec import Struct
from sqlalchemy import Connection, func, inspect, select
from sqlalchemy.exc import DatabaseError

from truemark.archive.checkpoints import CheckpointFiles, signed_path
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive, DamagedError
from truemark.audit.approvals import ActionHistory
from truemark.audit.memory import AuditMemory
from truemark.audit.oversight_rows import check_oversight_rows
from truemark.audit.stretch import StretchAudit
from truemark.engine.instants import BEFORE_TIME, EARLIEST, LATEST, Span, rfc3339
from truemark.engine.price_methods.base import MAX_GRACE
from truemark.errors import InputError
from truemark.record.checkpoints import check_follows, checkpoint_before, checkpoints_in
from truemark.record.database import Database
from truemark.record.head import head_in, record_keys
from truemark.record.tables import archive_anchors, checkpoints, levels
from truemark.signing.keys import first_unendorsed
from truemark.signing.signed_checkpoint import Checkpoint, SignedCheckpoint
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.entries import Logged

ALL_TIME = Span(EARLIEST - 1, LATEST)

_AFTER_A_CRASH = "If the stack was killed, start and stop it, so that it finishes what it had begun"
# Fewer stretches than this are done before other processes would have started.
_WORTH_SHARING = 4

# The messages in (after, until] that a running stack's bus holds, as far as they have no gap.
Unarchived = Callable[[int, int], Sequence[Logged]]
# Opens the same stores in another process, to which it is sent by pickle.
OpenStores = Callable[[], tuple[Database, Archive]]
_Progress = Callable[[float], None]
_Stretch = tuple[Checkpoint | None, Checkpoint]


class AuditReport(Struct, frozen=True):
    """What an audit checked. There is one only if a level was recomputed and nothing differed."""

    messages: int
    # By table, the rows that were recomputed.
    counts: Counter[str]
    # The clock up to which they were.
    until: int
    first_key: str
    # What could not be checked.
    notes: list[str]
    actions: int
    # The one that it started from, if any, and those that it arrived at.
    start: Checkpoint | None = None
    checkpoints: list[Checkpoint] = []


@contextmanager
def as_failed_check() -> Iterator[None]:
    """A store that cannot be read as it was written fails a check."""
    try:
        yield
    except DamagedError as error:
        raise CheckFailedError(str(error)) from None
    except DatabaseError as error:
        raise CheckFailedError(f"the record cannot be read: {error.orig}") from None


def check_signatures(
    connection: Connection, found: list[SignedCheckpoint], start: Checkpoint | None
) -> list[SignedCheckpoint]:
    """Check the links and signatures from `start` on. Returns those that are signed.

    The last few may still wait for their signatures.
    """
    later = [each.checkpoint for each in found if each.checkpoint != start]
    for before, checkpoint in zip([start, *later], later, strict=False):
        check_follows(before, checkpoint)
    keys, signed = {each.public_key for each in record_keys(connection)}, list(found)
    while signed and not signed[-1].signature:
        signed.pop()
    for each in signed:
        if not (each.public_key in keys and each.is_genuine):
            number = each.checkpoint.number
            raise CheckFailedError(f"checkpoint {number} is not signed by the record's key")
    return signed


def audit(
    database: Database,
    archive: Archive,
    *,
    stopped: bool,
    unarchived: Unarchived | None = None,
    pinned: str | None = None,
    digest: str | None = None,
    period: Span = ALL_TIME,
    reopen: OpenStores | None = None,
    workers: int = 2,
    progress: _Progress = lambda _: None,
) -> AuditReport:
    """Raises CheckFailedError, or InputError if there is no level to recompute.

    With `stopped`, the archive must cover all of the record. `pinned` is the record's first key,
    and `digest` that of a checkpoint which it must have. With `reopen`, that many `workers`
    check stretches side by side.
    """
    with as_failed_check(), database.snapshot() as connection:
        if not inspect(connection).has_table(archive_anchors.name):
            raise InputError("the database holds no signed record")
        work = _Audit(connection, archive, period, progress)
        work.check_keys(pinned)
        work.check_checkpoints(digest, stopped=stopped)
        # Taken first: by the time that a long archive has been read, the bus may be trimmed.
        is_wanted = unarchived is not None and work.reaches_end
        tail = unarchived(archive.end().position, work.recorded) if unarchived and is_wanted else ()
        work.check_stretches(reopen, workers)
        return work.finish(tail, stopped=stopped)


class _Audit:
    """The stretches between checkpoints are checked each by itself, and then the log's end."""

    def __init__(
        self, connection: Connection, archive: Archive, period: Span, progress: _Progress
    ) -> None:
        self._connection = connection
        self._archive = archive
        self._is_whole = period == ALL_TIME
        self._keys = record_keys(connection)
        self._actions = ActionHistory(connection)
        self.recorded = head_in(connection).position

        self._start = checkpoint_before(connection, period.after + 2)
        first = self._start.number if self._start else 0
        # A level is published a grace after its time.
        past = checkpoints_in(connection, checkpoints.c.clock > period.until + MAX_GRACE, limit=1)
        last = (
            checkpoints.c.number <= past[0].checkpoint.number if past else checkpoints.c.number > 0
        )
        self._signed = checkpoints_in(connection, checkpoints.c.number >= first, last)
        self._passed = [each.checkpoint for each in self._signed if each.checkpoint.number > first]
        self.reaches_end = not past

        begun = self._start.position if self._start else 0
        length = (self.recorded if self.reaches_end else self._passed[-1].position) - begun
        self._reached: Callable[[int], None] = lambda at: progress((at - begun) / max(length, 1))

    @property
    def _first_key(self) -> str:
        return next((each.public_key for each in self._keys), "")

    def check_keys(self, pinned: str | None) -> None:
        if (key := first_unendorsed(self._keys)) is not None:
            raise CheckFailedError(f"the key {key} is not endorsed by the one before it")
        if pinned not in (None, self._first_key):
            raise CheckFailedError(f"the record's first key is {self._first_key or 'missing'}")

    def check_checkpoints(self, digest: str | None, *, stopped: bool) -> None:
        signed = check_signatures(self._connection, self._signed, self._start)
        if digest is not None and all(each.checkpoint.digest != digest for each in self._signed):
            scope = "the record" if self._is_whole else "this period"
            raise CheckFailedError(f"{scope} has no checkpoint with the digest {digest}")
        if self._is_whole:
            self._check_none_removed(signed, stopped=stopped)

    def check_stretches(self, reopen: OpenStores | None, workers: int) -> None:
        stretches = list(zip([self._start, *self._passed], self._passed, strict=False))
        workers = min(workers, len(stretches))
        with ExitStack() as stack:
            if reopen is None or workers < 2 or len(stretches) < _WORTH_SHARING:
                check = partial(_check, self._connection, self._archive, self._actions)
                done: Iterator[int] = map(check, stretches)
            else:
                pool = ProcessPoolExecutor(workers, get_context("spawn"))
                stack.callback(pool.shutdown, cancel_futures=True)
                done = pool.map(partial(_Worker.check, reopen), stretches)
            for position in done:
                self._reached(position)

    def finish(self, tail: Sequence[Logged], *, stopped: bool) -> AuditReport:
        files = CheckpointFiles(self._archive.store)
        last = self._passed[-1] if self._passed else self._start
        if self.reaches_end:
            rest = _LogsEnd(self._connection, self._archive, self._actions, last)
            notes = rest.check(tail, self._reached, stopped=stopped)
            memory, position, clock = rest.stretch.memory, rest.reached, rest.clock
        else:
            assert last is not None
            memory, position, clock = AuditMemory.at(files, last), last.position, last.clock
            notes = []
            self._actions.check_none_cut_off()
        counts = Counter(memory.counts) - Counter(AuditMemory.at(files, self._start).counts)
        if not counts[levels.name]:
            has_more = self.reaches_end and rest.unchecked_levels
            cause = "the archive does not reach the first" if has_more else "the record has none"
            if not self._is_whole:
                raise InputError(f"no level can be audited: {cause} in that period")
            raise InputError(f"no level can be audited: {cause} yet; try again later")
        is_old = memory.is_from_first_release
        notes += check_oversight_rows(self._connection, is_from_first_release=is_old)
        notes += (
            f"checkpoint {each.checkpoint.number} is not signed yet"
            for each in self._signed
            if not each.signature
        )
        messages = position - (self._start.position if self._start else 0)
        facts = messages, counts, clock, self._first_key, notes, self._actions.count
        return AuditReport(*facts, self._start, self._passed)

    def _check_none_removed(self, signed: list[SignedCheckpoint], *, stopped: bool) -> None:
        """The archive keeps each signed one too. A running stack may have added more meanwhile."""
        known = {signed_path(each.checkpoint) for each in signed}
        for path in CheckpointFiles(self._archive.store).signed_paths():
            if path not in known and (stopped or path < max(known, default="")):
                raise CheckFailedError(f"the record lacks the signed checkpoint in {path}")


def _check(
    connection: Connection, archive: Archive, actions: ActionHistory, stretch: _Stretch
) -> int:
    StretchAudit(connection, archive, actions, stretch[0]).check_up_to(stretch[1])
    return stretch[1].position


class _Worker:
    """A process that checks stretches. What lies before a checkpoint no longer changes."""

    stores: ClassVar[tuple[Connection, Archive, ActionHistory] | None] = None

    @classmethod
    def check(cls, reopen: OpenStores, stretch: _Stretch) -> int:
        with as_failed_check():
            if cls.stores is None:
                database, archive = reopen()
                connection = database.engine.connect()
                cls.stores = connection, archive, ActionHistory(connection)
            return _check(*cls.stores, stretch)


class _LogsEnd:
    """The log after its last checkpoint, and that the record holds nothing more."""

    def __init__(
        self,
        connection: Connection,
        archive: Archive,
        actions: ActionHistory,
        start: Checkpoint | None,
    ) -> None:
        self._archive = archive
        self._actions = actions
        self.stretch = StretchAudit(connection, archive, actions, start, keeps_prices=False)
        self._recorded = self.stretch.head.position
        self._anchored = connection.scalar(select(func.max(archive_anchors.c.position))) or 0
        # The last position read, and how many levels lie beyond it.
        self.reached = self.unchecked_levels = 0

    @property
    def clock(self) -> int:
        return self.stretch.engine.calculation.progress.clock

    def check(
        self, tail: Sequence[Logged], reached: Callable[[int], None], *, stopped: bool
    ) -> list[str]:
        """Returns notes on what could not be checked."""
        stretch = self.stretch
        for message in stretch.archived():
            # Later entries may be of proposals that were approved after the audit began.
            if message.position <= max(self._recorded, self._anchored) and stretch.read(message):
                reached(message.position)
        end = stretch.end
        if end.position < self._anchored:
            raise CheckFailedError(
                f"archive: it ends at position {end.position}, and once reached {self._anchored}"
            )
        tail = [message for message in tail if message.position > end.position]
        for message in tail:
            stretch.read(message)
        self.reached = end.position + len(tail)
        stretch.check_restatements(LogSearch(self._archive, end.position, tail))

        is_whole = self.reached >= self._recorded
        self.unchecked_levels = stretch.comparison.finish(whole=is_whole)
        if is_whole:
            self._check_head()
        self._actions.check_none_cut_off()
        gaps = [*self._gaps(), *(stretch.approvals.gaps() if stretch.approvals else ())]
        if stopped and gaps:
            raise CheckFailedError(f"{gaps[0]}. {_AFTER_A_CRASH}")
        return [*self._remarks(), *gaps]

    def _check_head(self) -> None:
        """Embargoes go by its clock."""
        head, last = self.stretch.head, self.stretch.engine.calculation.progress
        found = last.clock_position, last.clock, last.final
        if last.clock > BEFORE_TIME and found != (head.position, head.clock, head.final):
            raise CheckFailedError(
                "the record's `origin` was edited: its last clock entry is the one for "
                f"{rfc3339(last.clock)}, at log position {last.clock_position}"
            )

    def _gaps(self) -> Iterator[str]:
        """A running stack has these for a moment, and one that stopped cleanly has none."""
        archived = self.stretch.end.position
        if self.reached > archived:
            yield (
                f"log positions {archived + 1} to {self.reached} are not archived yet, and were "
                "read from the bus"
            )
        if self.reached < self._recorded:
            yield (
                f"the record reaches log position {self._recorded} and the archive {archived}, so "
                f"{self.unchecked_levels:,} levels were checked by hash and signature only"
            )
        if archived > self._anchored:
            yield f"the record has no hash of the archive after position {self._anchored}"

    def _remarks(self) -> Iterator[str]:
        if self.stretch.end.latest.get("clock", 0) > self._recorded:
            until = rfc3339(self.clock) if self._recorded else "the start"
            yield f"the archive goes on after {until}, and the record does not yet"
        for key in self.stretch.memory.unused_keys:
            yield f"the log brings in the key {key[:64]!r}, which never signed"
