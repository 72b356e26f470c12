"""Which of a market's time is accounted for, and which is still owed."""

from dataclasses import dataclass, replace

from truemark.engine.instants import LATEST
from truemark_ingestion.live.venues.venue import TimeRange


@dataclass(frozen=True)
class Hole:
    """Time that only a back-fill can vouch for.

    `witness` is a trade id known to exist. A reply that stops short of it is out of date.
    """

    since: int
    until: int
    opened: int
    witness: int = 0


class Ledger:
    """Each instant before `frontier` is covered, in a hole, or given up. Holes never touch."""

    def __init__(self, since: int) -> None:
        self.frontier = since
        self.holes: list[Hole] = []

    def advance(self, until: int) -> TimeRange | None:
        """The stream is whole up to `until`. Returns what that newly covers."""
        if until <= self.frontier:
            return None
        span, self.frontier = TimeRange(self.frontier, until), until
        return span

    def open(self, hole: Hole) -> None:
        """The hole grows back to the frontier, since nothing after that is vouched for."""
        hole = replace(hole, since=min(hole.since, self.frontier))
        if hole.since >= hole.until:
            return
        apart = []
        for other in self.holes:
            if other.until < hole.since or hole.until < other.since:
                apart.append(other)
            else:
                hole = Hole(
                    min(hole.since, other.since),
                    max(hole.until, other.until),
                    min(hole.opened, other.opened),
                    max(hole.witness, other.witness),
                )
        self.holes = sorted([*apart, hole], key=lambda each: each.since)
        self.frontier = max(self.frontier, hole.until)

    def close(self, span: TimeRange, now: int, witness: int = 0) -> list[TimeRange]:
        """Take `span` out of the holes, and return the parts taken.

        A hole whose end is taken loses its witness with it, and gets `witness` in its place.
        """
        taken, left = [], []
        for hole in self.holes:
            part = TimeRange(max(hole.since, span.since), min(hole.until, span.until))
            if part.since >= part.until:
                left.append(hole)
                continue
            taken.append(part)
            if hole.since < part.since:
                left.append(replace(hole, until=part.since, witness=witness))
            if part.until < hole.until:
                left.append(replace(hole, since=part.until, opened=now))
        self.holes = left
        return taken

    def rejoin(self, since: int, now: int, witness: int) -> list[TimeRange]:
        """A new stream reaches back to `since`. Returns what that covers at once.

        The newest hole may run into the future, so it goes back to the stream to vouch for.
        """
        taken = self.close(TimeRange(since, LATEST), now, witness)
        if taken and taken[-1].until == self.frontier:
            self.frontier = taken.pop().since
        return taken
