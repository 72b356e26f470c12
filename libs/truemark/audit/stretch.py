"""Recomputing the log from one checkpoint on, and comparing that with the record."""

from collections.abc import Iterator
from copy import deepcopy

from sqlalchemy import Connection, select

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive, End
from truemark.audit.approvals import ActionHistory, ApprovalCheck
from truemark.audit.comparison import RecordComparison
from truemark.audit.memory import AuditMemory
from truemark.audit.restatements import check_restatement
from truemark.engine.clock import Mode, Stamp
from truemark.engine.log import Restatement
from truemark.engine.pipeline import Pipeline
from truemark.engine.priced_log import PricedLogWriter
from truemark.engine.results import LevelFrame
from truemark.proposals import LoggedDecisions
from truemark.record.actions import action_hash
from truemark.record.head import head_in
from truemark.record.tables import archive_anchors
from truemark.signing.signed_checkpoint import Checkpoint
from truemark.signing.signed_level import CheckFailedError
from truemark.wire.entries import Logged, usable_entry


class StretchAudit:
    """With no checkpoint it begins at the start of the log. Its methods raise CheckFailedError.

    An export has no `actions`, and no notices, so neither is checked there.
    """

    def __init__(
        self,
        connection: Connection,
        archive: Archive,
        actions: ActionHistory | None,
        start: Checkpoint | None,
        *,
        keeps_prices: bool = True,
    ) -> None:
        self._connection = connection
        self._archive = archive
        self._files = CheckpointFiles(archive.store)
        self.head = head_in(connection)
        self.memory = AuditMemory.at(self._files, start)
        self.engine = Pipeline(self._files.engine(start))
        self.prices = PricedLogWriter() if keeps_prices else None
        self.end = End(start.position, bytes.fromhex(start.archive)) if start else End()
        is_simulated = self.head.mode is Mode.SIMULATED
        self.comparison = RecordComparison(connection, self.memory, start, simulated=is_simulated)
        self.comparison.has_bulletins = actions is not None
        self.approvals = None if actions is None else ApprovalCheck(actions, self.memory)
        # Each restatement's position, with what had been decided before it.
        self._restatements: list[tuple[int, LoggedDecisions]] = []

    def archived(self) -> Iterator[Logged]:
        """The archive's further messages, each held to the record's hashes. `end` follows them."""
        later = select(archive_anchors).where(archive_anchors.c.position > self.end.position)
        anchors: dict[int, str] = {}
        for message in self._archive.messages(self.end.position):
            self.end = end = self.end.then(message)
            if not anchors:
                page = later.where(archive_anchors.c.position >= end.position).limit(1000)
                rows = self._connection.execute(page.order_by(archive_anchors.c.position))
                # With none left, this stands for them, and is never reached.
                anchors = {row.position: row.chain for row in rows} or {0: ""}
            if anchors.pop(end.position, end.chain.hex()) != end.chain.hex():
                raise CheckFailedError(
                    f"archive: it was rewritten at or before position {end.position}, where its "
                    "hash is not the one that the record has"
                )
            yield message

    def read(self, message: Logged) -> Stamp | None:
        """Returns the stamp of the frame that was compared, if there was one."""
        self.memory.note(message)
        if (entry := usable_entry(message)) is None:
            return None
        position, body = message.position, entry.body
        before = deepcopy(self.memory.decided) if isinstance(body, Restatement) else None
        if not (self.approvals or self.memory.decided).read(position, entry):
            if position <= self.head.position:
                self.engine.take(position, entry)
            return None
        if before is not None:
            self._restatements.append((position, before))
        if position > self.head.position:
            return None
        frames = self.engine.read(position, entry)
        if self.prices is not None:
            self.prices.add(position, body, frames)
        if frames is None:
            return None
        self._compare(frames.levels)
        return frames.levels.stamp

    def check_restatements(self, log: LogSearch) -> None:
        """Those that were read."""
        for position, before in self._restatements:
            check_restatement(self._connection, log, position, before)

    def check_up_to(self, checkpoint: Checkpoint) -> None:
        """Read on to the next checkpoint, which must hold just what this stretch leads to."""
        name = f"checkpoint {checkpoint.number}"
        for message in self.archived():
            self.read(message)
            if message.position >= checkpoint.position:
                break
        if self.end.position < checkpoint.position:
            raise CheckFailedError(
                f"archive: it ends at position {self.end.position}, and once reached "
                f"{checkpoint.position}"
            )
        if self.end.chain.hex() != checkpoint.archive:
            raise CheckFailedError(f"archive: it is not the one that {name} was signed for")
        self.check_restatements(LogSearch(self._archive, checkpoint.position))
        assert self.prices is not None
        progress, actions = self.engine.calculation.progress, checkpoint.actions
        facts = {
            "log or clock": (checkpoint.log_id, checkpoint.position, checkpoint.clock)
            == (self.head.log_id, progress.clock_position, progress.clock),
            "last levels": checkpoint.indices == self.comparison.heads(),
            "last action": action_hash(self._connection, actions.count) == actions.hash,
            "state of the engine": self.engine.is_in(self._files.engine(checkpoint)),
            "prices": self.prices.finish() == self._files.prices(checkpoint),
            "state of the audit": self.memory == AuditMemory.at(self._files, checkpoint),
        }
        for what in (what for what, holds in facts.items() if not holds):
            raise CheckFailedError(f"{name}: the log and the record do not lead to its {what}")

    def _compare(self, frame: LevelFrame) -> None:
        stamp, head = frame.stamp, self.head
        if (stamp.log_id, stamp.mode) != (head.log_id, head.mode):
            raise CheckFailedError(
                f"the archive is of the {stamp.mode} log {stamp.log_id}, and the record of the "
                f"{head.mode} log {head.log_id}"
            )
        self.comparison.frame(frame)
        self.memory.is_from_first_release |= stamp.clock.engine_version == 0
