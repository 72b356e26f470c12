"""Calculation: levels, divisors, units and fees. It scales by index."""

from collections.abc import Mapping
from functools import partial

from prometheus_client import Counter

from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import Stamp
from truemark.engine.results import Activity
from truemark.engine.stage import Snapshot
from truemark.runtime import metrics
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark.runtime.worker import StepService, Worker
from truemark.wire.frames import LEVELS, PRICES, SELECTIONS, Shard

CALCULATED = Counter("truemark_calculated_levels", "Levels calculated.")


class CalculationWorker(Worker[Calculation]):
    """Answers each frame of prices and selections with the levels of this shard's indices."""

    kinds = ("fx",)

    def __init__(self, runtime: Runtime, shard: Shard) -> None:
        super().__init__(runtime, shard)
        self._prices = self.reader(PRICES.without(Activity))
        self._selections = self.reader(SELECTIONS)
        self._out = self.writer(LEVELS)

    def restore(self, snapshot: Snapshot) -> Calculation:
        return Calculation(snapshot, self.shard.owns)

    async def answer(self, stage: Calculation, stamp: Stamp, trace: Mapping[str, str]) -> None:
        prices = await self._prices.after(stamp.previous)
        selection = await self._selections.after(stamp.previous)
        with (
            span("calculate", self._selections.headers, position=stamp.position),
            metrics.FRAME_SECONDS.time(),
        ):
            frame = await self._out.write(partial(stage.advance, prices, selection))
        CALCULATED.inc(len(frame.levels))


class CalculationService(StepService):
    worker = CalculationWorker
