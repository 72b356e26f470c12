"""A dataset and its rulebooks, as the entries of an input log."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from truemark.assets import builtin_assets, builtin_tags
from truemark.engine.inputs import TagSet
from truemark.engine.instants import DAY, HOUR, grid
from truemark.engine.log import (
    KINDS,
    SOURCE,
    Body,
    Clock,
    Entry,
    Mode,
    Origin,
    RulebookVersion,
)
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook, to_json
from truemark.readers.row_filter import EVERYTHING, RowFilter
from truemark.readers.source import BATCH_ROWS, Slicing, Source

# For a run without services, whose log is never kept.
ORIGIN = Origin("backtest", Mode.REPLAY, created=0, fingerprint="")

_STEP_OF_TICKS = HOUR


@dataclass(frozen=True)
class Pace:
    """How a log is cut. No result depends on it."""

    batch_rows: int = BATCH_ROWS
    # A clock entry follows at most this many rows of one kind, and this much time without ticks.
    step_rows: int = 50_000
    step: int = 30 * DAY


ON_THE_BUS = Pace()
# Without a limit on a message, fewer and larger entries are quicker.
OFF_THE_BUS = Pace(batch_rows=100_000, step=365 * DAY)


@dataclass(frozen=True)
class Script:
    """The rulebooks have their first and last close set."""

    source: Source
    rulebooks: Sequence[Rulebook]
    ticks: bool = False
    pace: Pace = ON_THE_BUS
    needs: RowFilter = EVERYTHING

    @property
    def span(self) -> tuple[int, int]:
        """From the first close to the last."""
        plans = [Plan(rulebook) for rulebook in self.rulebooks]
        return min(plan.start for plan in plans), max(plan.end for plan in plans)

    def entries(self, origin: Origin) -> Iterator[Entry]:
        return numbered(SOURCE, self._bodies(origin))

    def _bodies(self, origin: Origin) -> Iterator[Body]:
        data, (start, end) = self.source.outline, self.span
        yield origin
        yield builtin_assets()
        yield builtin_tags() if data.tags is None else TagSet(data.tags)
        yield from (RulebookVersion(to_json(rulebook)) for rulebook in self.rulebooks)
        yield from data.directives
        ticking = self.ticks and any(rulebook.schedule.tick for rulebook in self.rulebooks)
        steps = grid(start, end, _STEP_OF_TICKS if ticking else self.pace.step)
        grace = max(rulebook.price.grace for rulebook in self.rulebooks)
        # The start has a step of its own, so that an index that cannot launch is known at once.
        cuts = [*steps, min(start + grace, end)]
        yield from paced(self.source, cuts, end, self.ticks, self.pace, self.needs)
        yield Clock(end + grace, self.ticks, final=True)


def paced(
    source: Source,
    steps: Iterable[int],
    end: int,
    ticks: bool,
    pace: Pace = ON_THE_BUS,
    needs: RowFilter = EVERYTHING,
) -> Iterator[Body]:
    """All data up to `end`. Whatever is stamped at or before a clock entry comes ahead of it."""
    slicing = Slicing(list(steps), end, pace.batch_rows, pace.step_rows, needs)
    for each in source.sliced(slicing):
        yield Clock(each, ticks) if isinstance(each, int) else each()


def numbered(source: str, bodies: Iterable[Body]) -> Iterator[Entry]:
    offsets = Counter[str]()
    for body in bodies:
        kind = KINDS[type(body)]
        yield Entry(source, offsets[kind], body)
        offsets[kind] += 1
