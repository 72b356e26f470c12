"""What an audit carries from one stretch of the log to the next, beside the engine's state."""

from bisect import bisect_right
from dataclasses import replace
from operator import itemgetter
from typing import Self

from msgspec import Struct, field

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.segments import kind_of
from truemark.engine.clock import Clock
from truemark.engine.instants import BEFORE_TIME, DAY, LATEST, MINUTE
from truemark.proposals import LoggedDecisions
from truemark.record.history import Published
from truemark.signing.signed_checkpoint import Checkpoint
from truemark.wire.entries import Logged, is_kept_whole, usable_entry

# Approvals are timed on oversight's host, and messages on the bus's.
LEEWAY = 5 * MINUTE


class ClockHistory(Struct):
    """What the log's clock can have shown when a decision was carried out."""

    # The bus's time and the log's clock then: about once a minute, and once a day for older days.
    samples: list[tuple[int, int]] = field(default_factory=lambda: [(BEFORE_TIME, BEFORE_TIME)])
    highest: int = BEFORE_TIME

    def read(self, message: Logged) -> None:
        """A clock entry that was set aside as ahead counts too: oversight may have seen it."""
        if kind_of(message) != "clock":
            return
        entry, now = usable_entry(replace(message, received=LATEST)), message.received
        if entry and isinstance(clock := entry.body, Clock):
            self.highest = max(self.highest, clock.time)
            if now // DAY > self.samples[-1][0] // DAY:
                old = bisect_right(self.samples, now - 2 * DAY, key=itemgetter(0))
                self.samples[:old] = {at // DAY: (at, c) for at, c in self.samples[:old]}.values()
            if now >= self.samples[-1][0] + MINUTE:
                self.samples.append((now, min(clock.time, now)))

    def nearest(self, time: int, approved: int) -> int:
        """The time itself, if the clock can have shown it between an approval and now."""
        place = bisect_right(self.samples, approved - LEEWAY, lo=1, key=itemgetter(0))
        return min(max(time, self.samples[place - 1][1]), self.highest)


class AuditMemory(Struct):
    """A checkpoint stores it, so a new field needs a default that is right for older ones."""

    published: Published = field(default_factory=Published)
    # By table, the rows that were recomputed.
    counts: dict[str, int] = {}
    # The id of the last bulletin that was.
    bulletin: int = 0
    unused_keys: list[str] = []
    decided: LoggedDecisions = field(default_factory=LoggedDecisions)
    clocks: ClockHistory = field(default_factory=ClockHistory)
    # By proposal, the offsets of its entries that counted.
    logged: dict[int, set[int]] = {}
    # By ticker, the highest version so far.
    versions: dict[str, int] = {}
    is_from_first_release: bool = False
    # By subject, the positions of the messages that the bus keeps however it is trimmed.
    kept: dict[str, list[int]] = {}

    def note(self, message: Logged) -> None:
        """Call it for every message, usable or not."""
        self.clocks.read(message)
        earlier = self.kept.get(message.subject, []) if is_kept_whole(message.subject) else []
        self.kept[message.subject] = [*earlier, message.position]

    @classmethod
    def at(cls, files: CheckpointFiles, checkpoint: Checkpoint | None) -> Self:
        return files.read(checkpoint, "audit", cls) if checkpoint else cls()
