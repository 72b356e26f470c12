"""The engine over the corrected log, on recorded prices wherever those still hold."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from copy import deepcopy

from msgspec.structs import replace

from truemark.engine.clock import Clock, Stamp
from truemark.engine.corrected_log import CorrectedLog
from truemark.engine.correction_reach import Reach
from truemark.engine.log import Body, Corrections, Entry, Progress, Restatement
from truemark.engine.pipeline import EngineState, Pipeline
from truemark.engine.priced_log import PricedEntry, joined
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import PriceFrame
from truemark.engine.rulebook import Rulebook
from truemark.engine.stage import Owns, Snapshot, Stage

# The log's entries in a stretch. It may leave out the trades of assets that are not wanted.
RawStretch = Callable[[Owns | None], Iterable[tuple[int, Entry]]]


class CorrectedRun:
    """Selection and calculation, which are given their prices.

    Call `begin` at each checkpoint. Pass each entry of the log to `reprice`, or let `through` do
    that for a stretch. Pass each entry that counts to `take`, and answer its stamp with `prices`.
    With `alone`, that rulebook is the only one in the log.
    """

    def __init__(
        self, corrections: Sequence[Corrections], start: EngineState, alone: Rulebook | None = None
    ) -> None:
        self.engine = Pipeline(
            replace(start, pricing=Stage(start.selection).common()), prices=False
        )
        self._log, self._reach = CorrectedLog(corrections, alone), Reach(corrections)
        self._repricing = None if start.pricing else _Repricing({}, None, self._log, Progress())
        # Whether any tick can change directly, between this checkpoint and the next.
        self.is_touched = True

    @property
    def reprices_all(self) -> bool:
        return self._repricing is not None and self._repricing.assets is None

    def open(self) -> PriceFrame:
        """For a run from a checkpoint: take the corrections in. The frame has to be answered."""
        progress = self.engine.calculation.progress
        stamp = self.engine.take(progress.position + 1, self._log.opening(progress))
        assert stamp is not None
        return PriceFrame(stamp, [], [], [], [])

    def begin(
        self, state: Callable[[], EngineState], until: int, *, has_ticks: bool, needs_all: bool
    ) -> None:
        """Decide which assets to price again, from the checkpoint with this state to a clock."""
        after, before = self.engine.calculation.progress.clock, self._repricing
        assets = None if needs_all else self._reach.assets(after, until, has_ticks=has_ticks)
        self._repricing = None
        if assets != set() or before is not None:
            saved = state()
            parts = saved.pricing | self.engine.calculation.common()
            if before is not None:
                own = before.pricing.snapshot()
                parts |= {name: part for name, part in own.items() if name.startswith("asset/")}
                assets = None if assets is None else assets | _unsettled(before.pricing, saved)
            if assets != set():
                self._repricing = _Repricing(
                    parts, assets, self._log, Stage(saved.calculation).progress
                )
        self.is_touched = self._repricing is not None or self._reach.touches(after, until)

    def through(self, priced: Iterable[PricedEntry], raw: RawStretch) -> Iterator[PricedEntry]:
        """The same entries, each once the log has been priced again as far as it."""
        if (repricing := self._repricing) is None:
            yield from priced
            return
        entries = iter(raw(None if repricing.assets is None else repricing.assets.__contains__))
        for each in priced:
            while each.prices and (found := next(entries, None)):
                repricing.read(*found)
                if found[0] >= each.position:
                    break
            yield each

    def reprice(self, position: int, entry: Entry) -> None:
        if self._repricing is not None:
            self._repricing.read(position, entry)

    def take(self, body: Body) -> Stamp | None:
        stamp, progress = None, self.engine.calculation.progress
        for each in self._log.entries_for(body):
            stamp = self.engine.take(progress.position + 1, each)
        return stamp

    def prices(self, stamp: Stamp, recorded: PriceFrame | None) -> PriceFrame:
        """Recorded prices are needed unless all assets are priced again."""
        frames = self._repricing.frames(recorded) if self._repricing else [recorded]
        return replace(joined(list(filter(None, frames))), stamp=stamp)


class _Repricing:
    """Prices some assets again from the corrected log. With `assets` None, it prices all."""

    def __init__(
        self, state: Snapshot, assets: Collection[str] | None, log: CorrectedLog, read: Progress
    ) -> None:
        self.assets = assets
        self.pricing = Pricing(state, None if assets is None else assets.__contains__)
        self._log = log.copy()
        self._admitted = deepcopy(read)
        self._frames: list[PriceFrame] = []

    def read(self, position: int, entry: Entry) -> None:
        """Take an entry of the log as it is."""
        if not self._admitted.admit(position, entry):
            return
        if isinstance(entry.body, Clock | Restatement):
            self._admitted.advance(entry.body)
        for each in self._log.entries_for(entry.body):
            if stamp := self.pricing.read(self.pricing.progress.position + 1, each):
                self._frames.append(self.pricing.advance(stamp))

    def frames(self, recorded: PriceFrame | None) -> list[PriceFrame | None]:
        """What was recorded for the other assets, and its own frames since the last call."""
        frames, self._frames = self._frames, []
        if (assets := self.assets) is None:
            return [*frames]
        assert recorded is not None
        series = [
            replace(
                each,
                points=[point for point in each.points if point.asset not in assets],
                tracks=[track for track in each.tracks if track.asset not in assets],
                unpriced=[window for window in each.unpriced if window.asset not in assets],
            )
            for each in recorded.series
        ]
        turnover = [each for each in recorded.turnover if each.asset not in assets]
        first_trades = [each for each in recorded.first_trades if each.asset not in assets]
        return [PriceFrame(recorded.stamp, series, turnover, first_trades, []), *frames]


def _unsettled(pricing: Pricing, checkpoint: EngineState) -> set[str]:
    """The assets whose next prices can still depend on what was corrected."""
    known, found = Pricing(checkpoint.pricing, pricing.assets.__contains__).assets, set()
    for asset, ours in pricing.assets.items():
        its = known.get(asset)
        shared = ours.guards.keys() & its.guards.keys() if its else ()
        if (
            not its
            or ours.vendor != its.vendor
            or any(ours.guards[s] != its.guards[s] for s in shared)
        ):
            found.add(asset)
    return found
