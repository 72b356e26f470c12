"""Recomputing a whole record from its archive."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile

from msgspec import Struct
from sqlalchemy import Connection, inspect, select
from sqlalchemy.exc import DatabaseError

from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive, DamagedError, End
from truemark.audit.approvals import ActionHistory, ApprovalCheck, ClockHistory
from truemark.audit.comparison import RecordComparison
from truemark.audit.oversight_rows import check_oversight_rows
from truemark.engine.clock import Mode
from truemark.engine.instants import BEFORE_TIME, rfc3339
from truemark.engine.log import Restatement
from truemark.engine.pipeline import Pipeline
from truemark.engine.restatement_outcome import unpacked
from truemark.engine.restating import Recomputation
from truemark.engine.results import LevelFrame
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.tables import archive_anchors, levels, origin
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.entries import Logged, usable_entry

_AFTER_A_CRASH = "If the stack was killed, start and stop it, so that it finishes what it had begun"

# The messages in (after, until] that a running stack's bus holds, as far as they have no gap.
Unarchived = Callable[[int, int], Sequence[Logged]]
_Progress = Callable[[float], None]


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


def audit(
    database: Database,
    archive: Archive,
    *,
    stopped: bool,
    unarchived: Unarchived | None = None,
    pinned: str | None = None,
    progress: _Progress = lambda _: None,
) -> AuditReport:
    """Raises CheckFailedError, or InputError if there is no level to recompute.

    With `stopped`, the archive must cover all of the record.
    """
    try:
        with database.snapshot() as connection:
            if not inspect(connection).has_table(archive_anchors.name):
                raise InputError("the database holds no signed record")
            return _Audit(connection, pinned, progress).run(archive, unarchived, stopped=stopped)
    except DamagedError as error:
        raise CheckFailedError(str(error)) from None
    except DatabaseError as error:
        raise CheckFailedError(f"the record cannot be read: {error.orig}") from None


class _Audit:
    """One pass over the archive, which feeds the engine and compares each frame with the record."""

    def __init__(self, connection: Connection, pinned: str | None, progress: _Progress) -> None:
        self._connection = connection
        self._progress = progress
        self._head = head = connection.execute(select(origin)).first()
        self._recorded: int = head.position if head else 0
        self._comparison = RecordComparison(
            connection, simulated=head is not None and head.mode == Mode.SIMULATED
        )
        self._first_key = next((each.public_key for each in self._comparison.keys), "")
        if pinned not in (None, self._first_key):
            raise CheckFailedError(f"the record's first key is {self._first_key or 'missing'}")
        anchors = connection.execute(select(archive_anchors))
        self._anchors: dict[int, str] = {row.position: row.chain for row in anchors}
        self._anchored = max(self._anchors, default=0)
        self._pipeline = Pipeline()
        self._actions = ActionHistory(connection)
        self._clocks = ClockHistory()
        self._approvals = ApprovalCheck(self._actions, self._clocks)
        self._until = BEFORE_TIME
        self._last: tuple[int, int, bool] | None = None
        self._is_from_first_release = False

    def run(self, archive: Archive, unarchived: Unarchived | None, *, stopped: bool) -> AuditReport:
        # Taken first: by the time that a long archive has been read, the bus may be trimmed.
        tail = unarchived(archive.end().position, self._recorded) if unarchived else ()
        end = self._read_archive(archive)
        tail = [message for message in tail if message.position > end.position]
        for message in tail:
            self._read(message)
        reached = end.position + len(tail)
        restatements = self._approvals.decided.restatements
        for number, (position, _, restatement) in enumerate(restatements):
            earlier = [each for _, _, each in restatements[:number]]
            log = LogSearch(archive, end.position, tail).messages()
            _check_restatement(log, position, restatement, earlier)
        more = self._comparison.finish(whole=reached >= self._recorded)
        if reached >= self._recorded:
            self._check_head()
        self._actions.check_none_cut_off()
        gaps = [*self._gaps(end, reached, more), *self._approvals.gaps()]
        if stopped and gaps:
            raise CheckFailedError(f"{gaps[0]}. {_AFTER_A_CRASH}")
        counts = self._comparison.counts
        if not counts[levels.name]:
            cause = "the archive does not reach the first" if more else "the record has none"
            raise InputError(f"no level can be audited: {cause} yet; try again later")
        unchecked = check_oversight_rows(
            self._connection, is_from_first_release=self._is_from_first_release
        )
        notes = [*self._remarks(end), *gaps, *unchecked]
        return AuditReport(
            reached, counts, self._until, self._first_key, notes, self._actions.count
        )

    def _read_archive(self, archive: Archive) -> End:
        end = End()
        for message in archive.messages():
            end = end.then(message)
            if self._anchors.get(end.position, end.chain.hex()) != end.chain.hex():
                raise CheckFailedError(
                    f"archive: it was rewritten at or before position {end.position}, where its "
                    "hash is not the one that the record has"
                )
            # Later entries may be of proposals that were approved after the audit began.
            if message.position <= max(self._recorded, self._anchored):
                self._read(message)
        if end.position < self._anchored:
            raise CheckFailedError(
                f"archive: it ends at position {end.position}, and once reached {self._anchored}"
            )
        return end

    def _read(self, message: Logged) -> None:
        self._clocks.read(message)
        if (entry := usable_entry(message)) is None:
            return
        self._approvals.read(message.position, entry)
        if message.position <= self._recorded and (
            frames := self._pipeline.read(message.position, entry)
        ):
            self._compare(frames.levels)
            self._progress(message.position / self._recorded)

    def _compare(self, frame: LevelFrame) -> None:
        stamp, head = frame.stamp, self._head
        assert head is not None
        if (stamp.log_id, stamp.mode) != (head.log_id, head.mode):
            raise CheckFailedError(
                f"the archive is of the {stamp.mode} log {stamp.log_id}, and the record of the "
                f"{head.mode} log {head.log_id}"
            )
        self._comparison.frame(frame)
        self._until = stamp.clock.time
        self._is_from_first_release |= stamp.clock.engine_version == 0
        self._last = stamp.position, stamp.clock.time, stamp.clock.final

    def _check_head(self) -> None:
        """Embargoes go by its clock."""
        head = self._head
        if head and self._last and self._last != (head.position, head.clock, head.final):
            raise CheckFailedError(
                "the record's `origin` was edited: its last clock entry is the one for "
                f"{rfc3339(self._until)}, at log position {self._last[0]}"
            )

    def _gaps(self, end: End, reached: int, more: int) -> Iterator[str]:
        """A running stack has these for a moment, and one that stopped cleanly has none."""
        if reached > end.position:
            yield (
                f"log positions {end.position + 1} to {reached} are not archived yet, and were "
                "read from the bus"
            )
        if reached < self._recorded:
            yield (
                f"the record reaches log position {self._recorded} and the archive "
                f"{end.position}, so {more:,} levels were checked by hash and signature only"
            )
        if end.position > self._anchored:
            yield f"the record has no hash of the archive after position {self._anchored}"

    def _remarks(self, end: End) -> Iterator[str]:
        if end.latest.get("clock", 0) > self._recorded:
            until = rfc3339(self._until) if self._recorded else "the start"
            yield f"the archive goes on after {until}, and the record does not yet"
        for key in self._comparison.unused_keys:
            yield f"the log brings in the key {key[:64]!r}, which never signed"


def _check_restatement(
    log: Iterable[Logged], position: int, restatement: Restatement, earlier: list[Restatement]
) -> None:
    """The services take a restatement's outcome at its word, so it is worked out again here."""
    again = Recomputation(restatement, earlier)
    for message in takewhile(lambda each: each.position <= restatement.as_of, log):
        if (entry := usable_entry(message)) is not None:
            again.read(message.position, entry)
    if unpacked(again.restatement().outcome) != unpacked(restatement.outcome):
        raise CheckFailedError(
            f"the restatement at log position {position} is not what its corrections give"
        )
