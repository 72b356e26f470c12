"""The engine run twice side by side: over the log as it is, and as it should have been.

A run from a checkpoint takes recorded prices wherever the corrections do not reach. It works out
an index's ticks only where the two runs can differ.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy

from msgspec.structs import replace

from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import Clock, Stamp
from truemark.engine.corrected_run import CorrectedRun, RawStretch
from truemark.engine.instants import LATEST
from truemark.engine.log import KINDS, Corrections, Entry, Restatement
from truemark.engine.pipeline import EngineState, Pipeline
from truemark.engine.priced_log import PricedEntry, extent
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import LevelFrame, PriceFrame, SelectionFrame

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
        self._run = CorrectedRun(corrections, start)
        self.actual, self.corrected = Pipeline(start), self._run.engine
        self.admitted = deepcopy(self.actual.pricing.progress)
        self._on_selected = on_selected
        self._offsets = Counter[str]()

    def open(self) -> LevelFrame:
        """For a run from a checkpoint: the corrected run's answer to the corrections."""
        prices = self._run.open()
        return self.corrected.calculation.advance(prices, self.corrected.selection.advance(prices))

    def read_stretch(
        self, state: Callable[[], EngineState], priced: Sequence[PricedEntry], raw: RawStretch
    ) -> Iterator[FramePair]:
        """From one checkpoint to the next. `state` is that of the first."""
        until, has_ticks = extent(priced)
        self._run.begin(state, until, has_ticks=has_ticks, needs_all=self._differ_in_series())
        self.actual.pricing = Pricing(self.actual.pricing.common(), lambda _: False)
        for each in self._run.through(priced, raw):
            kind = KINDS[type(each.body)]
            entry = Entry("priced log", self._offsets[kind], each.body)
            self._offsets[kind] += 1
            yield from self._read(each.position, entry, each.prices)
        if not self._run.reprices_all and self._differ_in_series():
            raise RecordedPricesError("the corrected indices read another series of prices")

    def leave_checkpoints(self, last: EngineState) -> None:
        """Call it at the last checkpoint, before `read`."""
        known = Pipeline(last)
        for ticker in known.calculation.plans:
            ours, its = (run.calculation.basket(ticker) for run in (self.actual, known))
            if (ours.units, ours.divisor, ours.chain) != (its.units, its.divisor, its.chain):
                raise RecordedPricesError(f"they do not lead {ticker} to its checkpoint")
        self._run.begin(lambda: last, LATEST, has_ticks=False, needs_all=self._differ_in_series())
        known.selection.on_review = self.actual.selection.on_review
        self.actual, self.admitted = known, deepcopy(known.pricing.progress)

    def read(self, position: int, entry: Entry) -> Iterator[FramePair]:
        self._run.reprice(position, entry)
        return self._read(position, entry, None)

    def _read(
        self, position: int, entry: Entry, recorded: PriceFrame | None
    ) -> Iterator[FramePair]:
        actual, body = self.actual, entry.body
        stamp = actual.take(position, entry)
        if not self.admitted.admit(position, entry):
            return
        own_stamp = self._run.take(body)
        if stamp is None:
            return
        assert isinstance(body, Clock | Restatement)
        self.admitted.advance(body)
        prices = replace(recorded, stamp=stamp) if recorded else actual.pricing.advance(stamp)
        selected = actual.selection.advance(prices)
        # A restatement's frame too can announce a directive that was logged just ahead of it.
        self._on_selected(selected)
        if own_stamp is None:
            actual.calculation.advance(prices, selected)
            return
        right = self._run.prices(own_stamp, prices)
        own_selected = self.corrected.selection.advance(right)
        ticking = None if self._run.is_touched else self._diverging(selected, own_selected)
        yield (
            actual.calculation.advance(prices, selected, ticking),
            self.corrected.calculation.advance(right, own_selected, ticking),
        )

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


def _acting(calculation: Calculation, ticker: str, stamp: Stamp) -> bool:
    plans = calculation.plans[ticker].versions()
    return any(plan.directives(plan.span(stamp)) for plan in plans if plan.count)
