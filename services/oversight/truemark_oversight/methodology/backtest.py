"""Two versions of a rulebook over the same logged inputs, each as if it had held from the start."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache, partial

from truemark.archive.checkpoints import CheckpointFiles
from truemark.archive.search import LogSearch
from truemark.audit.restatements import decisions_at
from truemark.engine.clock import Clock
from truemark.engine.corrected_run import CorrectedRun, RawStretch
from truemark.engine.decimals import exact
from truemark.engine.directives import Directive, Trait
from truemark.engine.instants import LATEST
from truemark.engine.log import Body, Corrections, Entry, Restatement, RulebookVersion
from truemark.engine.pipeline import EngineState
from truemark.engine.priced_log import PricedEntry, extent
from truemark.engine.results import Composition, Level, PriceFrame
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.stage import Owns, Stage
from truemark.signing.signed_checkpoint import Checkpoint


class LogHistory:
    """What the assessment of a change reads from the input log, whose `checkpoints` these are."""

    def __init__(self, search: LogSearch, checkpoints: Sequence[Checkpoint] = ()) -> None:
        self.search = search
        self.checkpoints = [each for each in checkpoints if each.position <= search.last]
        # A thread cannot be cancelled, so whoever stops waiting for one sets this.
        self.abandoned = False

    def entries(
        self, after: int, until: int | None = None, wants: Owns | None = None
    ) -> Iterator[tuple[int, Entry]]:
        for each in self.search.entries(after, until, wants=wants):
            self.check_wanted()
            yield each

    def check_wanted(self) -> None:
        if self.abandoned:
            raise asyncio.CancelledError

    def tickers(self) -> set[str]:
        bodies = (entry.body for _, entry in self.search.back(self.search.last, ("rulebook",)))
        return {from_json(b.document).ticker for b in bodies if isinstance(b, RulebookVersion)}

    def corrections(self) -> list[Corrections]:
        decided = decisions_at(self.search, self.checkpoints[-1] if self.checkpoints else None)
        return [each.corrections for _, _, each in decided.restatements]


@dataclass
class VersionResults:
    """What one version would have published."""

    closes: dict[int, Decimal] = field(default_factory=dict)
    last: Level | None = None
    basket: Composition | None = None

    @property
    def weights(self) -> dict[str, Decimal]:
        members = self.basket.constituents if self.basket else ()
        return {each.asset: each.weight for each in members}

    def at(self, time: int) -> Decimal | None:
        if self.last and self.last.time == time:
            return self.last.level
        return self.closes.get(time)


@dataclass(frozen=True)
class VersionBacktest:
    """What the current and the proposed version would have published from the same inputs."""

    current: VersionResults
    proposed: VersionResults

    @property
    def times(self) -> list[int]:
        """The current version's closes. Before it has one, its last value."""
        last = self.current.last
        return sorted(self.current.closes) or ([last.time] if last else [])

    @exact
    def gap(self, time: int) -> Decimal | None:
        """As a fraction of the current version's level. None where either has no level."""
        old, new = self.current.at(time), self.proposed.at(time)
        return new / old - 1 if old and new is not None else None


@exact
def backtest(current: Rulebook, proposed: Rulebook, history: LogHistory) -> VersionBacktest:
    """Inputs count as corrected, since a restatement's state is of no use under other rules."""
    files, corrections = CheckpointFiles(history.search.store), history.corrections()
    runs, last = (_Run(current, corrections), _Run(proposed, corrections)), None
    for checkpoint in history.checkpoints:
        history.check_wanted()
        state, priced = cache(partial(files.engine, last)), files.prices(checkpoint)
        raw = partial(history.entries, last.position if last else 0, checkpoint.position)
        for run in runs:
            run.read_stretch(state, priced, raw)
        last = checkpoint
    end = files.engine(last)
    progress = Stage(end.calculation).progress
    for run in runs:
        run.leave_checkpoints(end)
    for position, entry in history.entries(progress.position):
        if progress.admit(position, entry):
            if isinstance(entry.body, Clock | Restatement):
                progress.advance(entry.body)
            for run in runs:
                run.read(position, entry)
    return VersionBacktest(runs[0].results, runs[1].results)


class _Run:
    """One index alone, adopted where its first version was."""

    def __init__(self, rulebook: Rulebook, corrections: Sequence[Corrections]) -> None:
        self._ticker = rulebook.ticker
        self._run = CorrectedRun(corrections, EngineState(), rulebook)
        self.results = VersionResults()

    def read_stretch(
        self, state: Callable[[], EngineState], priced: Sequence[PricedEntry], raw: RawStretch
    ) -> None:
        until, has_ticks = extent(priced)
        needs_all = not self._is_served_by(priced, has_ticks=has_ticks)
        self._run.begin(state, until, has_ticks=has_ticks, needs_all=needs_all)
        for each in self._run.through(priced, raw):
            self._take(
                each.body,
                each.prices,
            )

    def leave_checkpoints(self, last: EngineState) -> None:
        self._run.begin(lambda: last, LATEST, has_ticks=False, needs_all=True)

    def read(self, position: int, entry: Entry) -> None:
        self._run.reprice(position, entry)
        self._take(entry.body, None)

    def _is_served_by(self, priced: Sequence[PricedEntry], *, has_ticks: bool) -> bool:
        """Whether the recorded prices hold all that these rules can ask for."""
        calculation = self._run.engine.calculation
        if (plan := calculation.plans.get(self._ticker)) is None:
            return not any(isinstance(each.body, RulebookVersion) for each in priced)
        clock, frames = calculation.progress.clock, [each.prices for each in priced if each.prices]
        name = plan.series_at(clock).id
        is_recorded = all(any(each.series == name for each in frame.series) for frame in frames)
        is_changed = any(
            isinstance(each.body, Directive) and each.body.event.has(Trait.CHANGES_FEEDS)
            for each in priced
        )
        until = frames[-1].stamp.clock.time
        is_steady = not is_changed and plan.series_at(until).id == name
        return has_ticks and clock > plan.start and is_recorded and is_steady

    def _take(self, body: Body, recorded: PriceFrame | None) -> None:
        if (stamp := self._run.take(body)) is None:
            return
        engine, prices, results = self._run.engine, self._run.prices(stamp, recorded), self.results
        frame = engine.calculation.advance(prices, engine.selection.advance(prices), ticking=())
        for level in frame.levels:
            if level.level is not None and level.is_close:
                results.closes[level.time] = level.level
        # The last tick counts too, though it is not published here.
        last = engine.calculation.basket(self._ticker).last if stamp.clock.ticks else None
        for level in filter(None, [*frame.levels, last]):
            results.last = level if level.level is not None else results.last
        if frame.compositions:
            results.basket = frame.compositions[-1]
