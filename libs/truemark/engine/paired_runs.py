"""The engine run twice side by side: over the log as it is, and as it should have been.

A run from a checkpoint takes recorded prices wherever the corrections do not reach. It works out
an index's ticks only where the two runs can differ.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy

from msgspec.structs import replace

from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import Clock, Stamp
from truemark.engine.corrected_log import CorrectedLog, Repricing
from truemark.engine.correction_reach import Reach
from truemark.engine.instants import LATEST
from truemark.engine.log import KINDS, Corrections, Entry, Progress, Restatement
from truemark.engine.pipeline import EngineState, Pipeline
from truemark.engine.priced_log import PricedEntry
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import LevelFrame, PriceFrame, SelectionFrame
from truemark.engine.stage import Owns, Stage

# The log's entries in a stretch. It may leave out the trades of assets that are not wanted.
RawStretch = Callable[[Owns | None], Iterable[tuple[int, Entry]]]
# The actual run's frame and the corrected run's, for one clock entry.
FramePair = tuple[LevelFrame, LevelFrame]


class RecordedPricesError(Exception):
    """The recorded prices do not serve, so the log itself has to be read."""


class PairedRuns:
    """`on_selected` is given each of the actual run's selections before the corrected one runs."""

    def __init__(
        self,
        corrections: Sequence[Corrections],
        start: EngineState,
        on_selected: Callable[[SelectionFrame], None],
    ) -> None:
        self.actual = Pipeline(start)
        self.corrected = Pipeline(
            replace(start, pricing=self.actual.pricing.common()), prices=False
        )
        self.admitted = deepcopy(self.actual.pricing.progress)
        self._log, self._reach = CorrectedLog(corrections), Reach(corrections)
        self._on_selected = on_selected
        self._offsets = Counter[str]()
        self._ticks_all = True
        self._repricing: Repricing | None = None
        if not start.pricing:
            self._repricing = Repricing({}, None, self._log, Progress())

    def open(self) -> LevelFrame:
        """For a run from a checkpoint: the corrected run's answer to the corrections."""
        progress = self.corrected.calculation.progress
        stamp = self.corrected.take(progress.position + 1, self._log.opening(progress))
        assert stamp is not None
        prices = PriceFrame(stamp, [], [], [], [])
        return self.corrected.calculation.advance(prices, self.corrected.selection.advance(prices))

    def read_stretch(
        self, state: Callable[[], EngineState], priced: Sequence[PricedEntry], raw: RawStretch
    ) -> Iterator[FramePair]:
        """From one checkpoint to the next. `state` is that of the first."""
        clocks = [each.prices.stamp.clock for each in priced if each.prices]
        self._begin(state, clocks[-1].time, has_ticks=all(each.ticks for each in clocks))
        self.actual.pricing = Pricing(self.actual.pricing.common(), lambda _: False)
        repricing = self._repricing
        assets = repricing and repricing.assets
        entries = iter(raw(assets.__contains__ if assets else None) if repricing else ())
        for each in priced:
            while repricing and each.prices and (found := next(entries, None)):
                repricing.read(*found)
                if found[0] >= each.position:
                    break
            kind = KINDS[type(each.body)]
            entry = Entry("priced log", self._offsets[kind], each.body)
            self._offsets[kind] += 1
            yield from self._read(each.position, entry, each.prices)
        if not (repricing and assets is None) and self._differ_in_series():
            raise RecordedPricesError("the corrected indices read another series of prices")

    def leave_checkpoints(self, last: EngineState) -> None:
        """Call it at the last checkpoint, before `read`."""
        known = Pipeline(last)
        for ticker in known.calculation.plans:
            ours, its = (run.calculation.basket(ticker) for run in (self.actual, known))
            if (ours.units, ours.divisor, ours.chain) != (its.units, its.divisor, its.chain):
                raise RecordedPricesError(f"they do not lead {ticker} to its checkpoint")
        self._begin(lambda: last, LATEST, has_ticks=False)
        known.selection.on_review = self.actual.selection.on_review
        self.actual, self.admitted = known, deepcopy(known.pricing.progress)

    def read(self, position: int, entry: Entry) -> Iterator[FramePair]:
        if self._repricing:
            self._repricing.read(position, entry)
        return self._read(position, entry, None)

    def _begin(self, state: Callable[[], EngineState], until: int, *, has_ticks: bool) -> None:
        """Decide which assets to price again, from the present clock to `until`."""
        after, before = self.admitted.clock, self._repricing
        assets = self._reach.assets(after, until, has_ticks=has_ticks)
        if self._differ_in_series():
            assets = None
        self._repricing = None
        if assets == set() and before is None:
            self._ticks_all = self._reach.touches(after, until)
            return
        saved = state()
        parts = dict(saved.pricing) | dict(self.corrected.calculation.common())
        if before is not None:
            own = before.pricing.snapshot()
            parts |= {name: part for name, part in own.items() if name.startswith("asset/")}
            assets = None if assets is None else assets | _unsettled(before.pricing, saved)
        if assets != set():
            read = Stage(saved.calculation).progress
            self._repricing = Repricing(parts, assets, self._log, read)
        self._ticks_all = self._repricing is not None or self._reach.touches(after, until)

    def _read(
        self, position: int, entry: Entry, recorded: PriceFrame | None
    ) -> Iterator[FramePair]:
        actual, body = self.actual, entry.body
        stamp = actual.take(position, entry)
        if not self.admitted.admit(position, entry):
            return
        if stamp is None:
            self._give_corrected(entry)
            return
        assert isinstance(body, Clock | Restatement)
        self.admitted.advance(body)
        prices = replace(recorded, stamp=stamp) if recorded else actual.pricing.advance(stamp)
        selected = actual.selection.advance(prices)
        # A restatement's frame too can announce a directive that was logged just ahead of it.
        self._on_selected(selected)
        if (own_stamp := self._give_corrected(entry)) is None:
            actual.calculation.advance(prices, selected)
            return
        right = self._repricing.in_place_of(prices) if self._repricing else prices
        right = replace(right, stamp=own_stamp)
        own_selected = self.corrected.selection.advance(right)
        ticking = None if self._ticks_all else self._diverging(selected, own_selected)
        yield (
            actual.calculation.advance(prices, selected, ticking),
            self.corrected.calculation.advance(right, own_selected, ticking),
        )

    def _give_corrected(self, entry: Entry) -> Stamp | None:
        stamp, progress = None, self.corrected.calculation.progress
        for each in self._log.entries_for(entry.body):
            stamp = self.corrected.take(progress.position + 1, each)
        return stamp

    def _diverging(self, actual: SelectionFrame, corrected: SelectionFrame) -> set[str] | None:
        """The indices whose ticks can differ, although their prices do not. None is all."""
        old, new = self.actual.calculation, self.corrected.calculation
        if old.rates != new.rates:
            return None
        found = {each.ticker for each in actual.instructions + corrected.instructions}
        return found | {
            ticker
            for ticker in old.plans.keys() - found
            if replace(old.basket(ticker), sequence=0) != replace(new.basket(ticker), sequence=0)
            or any(_acting(each, ticker, actual.stamp) for each in (old, new))
        }

    def _differ_in_series(self) -> bool:
        clock = self.admitted.clock
        old, new = (
            [
                plan.series_at(max(clock, plan.era.after + 1)).id
                for first in run.calculation.plans.values()
                for plan in first.versions()
                if plan.era.until >= clock - plan.rulebook.price.grace
            ]
            for run in (self.actual, self.corrected)
        )
        return old != new


def _unsettled(pricing: Pricing, checkpoint: EngineState) -> set[str]:
    """The assets whose next prices can still depend on what was corrected."""
    known, found = Pricing(checkpoint.pricing, pricing.assets.__contains__).assets, set()
    for asset, ours in pricing.assets.items():
        its = known.get(asset)
        if its is None or ours.vendor != its.vendor or ours.guards | its.guards != ours.guards:
            found.add(asset)
    return found


def _acting(calculation: Calculation, ticker: str, stamp: Stamp) -> bool:
    plans = calculation.plans[ticker].versions()
    return any(plan.directives(plan.span(stamp)) for plan in plans if plan.count)
