"""A dataset and its rulebooks, as the entries of an input log."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from truemark.assets import builtin_assets, builtin_tags
from truemark.engine.clock import Clock, Mode
from truemark.engine.inputs import TagSet
from truemark.engine.instants import BEFORE_TIME, DAY, HOUR, grid
from truemark.engine.log import BATCH_ROWS, SOURCE, Body, Entry, Origin, RulebookVersion, numbered
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook, to_json
from truemark.readers.dataset import Dataset
from truemark.replay.batches import batches

# For a run without services, whose log is never kept.
ORIGIN = Origin("backtest", Mode.REPLAY, created=0, fingerprint="")

_STEP_OF_TICKS = HOUR


@dataclass(frozen=True)
class Pace:
    """How large a log's batches are, and how often its clock moves. No result depends on it."""

    batch_rows: int = BATCH_ROWS
    # A clock entry follows at most this many rows of one kind, and this much time without ticks.
    step_rows: int = 50_000
    step: int = 30 * DAY


ON_THE_BUS = Pace()
# Without a limit on a message, fewer and larger entries are quicker.
OFF_THE_BUS = Pace(batch_rows=100_000, step=365 * DAY)


@dataclass(frozen=True)
class ReplayLog:
    """The input log that runs some indices over a dataset, the same each time that it is made."""

    dataset: Dataset
    # With their first and last close set, as `scoped` does.
    rulebooks: Sequence[Rulebook]
    ticks: bool = False
    pace: Pace = ON_THE_BUS

    @property
    def span(self) -> tuple[int, int]:
        """From the first close to the last."""
        plans = [Plan(rulebook) for rulebook in self.rulebooks]
        return min(plan.start for plan in plans), max(plan.end for plan in plans)

    def entries(self, origin: Origin) -> Iterator[Entry]:
        return numbered(SOURCE, self._bodies(origin))

    def opening(self, origin: Origin) -> Iterator[Body]:
        """What comes before any data: the origin, assets, tags, rulebooks and directives."""
        yield origin
        yield builtin_assets()
        yield builtin_tags() if self.dataset.tags is None else TagSet(self.dataset.tags)
        yield from (RulebookVersion(to_json(rulebook.as_logged())) for rulebook in self.rulebooks)
        yield from self.dataset.directives

    def _bodies(self, origin: Origin) -> Iterator[Body]:
        yield from self.opening(origin)
        start, end = self.span
        ticking = self.ticks and any(rulebook.schedule.tick for rulebook in self.rulebooks)
        steps = grid(start, end, _STEP_OF_TICKS if ticking else self.pace.step)
        grace = max(rulebook.price.grace for rulebook in self.rulebooks)
        # The start has a step of its own, so that an index that cannot launch is known at once.
        cuts = [*steps, min(start + grace, end)]
        yield from paced(self.dataset, cuts, end, self.ticks, self.pace)
        yield Clock(end + grace, self.ticks, final=True)


def paced(
    dataset: Dataset,
    steps: Iterable[int],
    end: int,
    ticks: bool,
    pace: Pace = ON_THE_BUS,
) -> Iterator[Body]:
    """All data up to `end`, with a clock entry at each step and wherever the pace calls for one.

    Whatever is stamped at or before a clock entry comes ahead of it.
    """
    cuts = {BEFORE_TIME, end, *steps}
    for frame in (dataset.trades, dataset.quotes, dataset.market):
        cuts.update(frame["time"].gather_every(pace.step_rows, offset=pace.step_rows))
    for after, until in pairwise(sorted(cut for cut in cuts if cut <= end)):
        yield from batches(dataset, after, until, pace.batch_rows)
        yield Clock(until, ticks)
