"""Pricing: composite prices and fixings. It scales by asset."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial

from prometheus_client import Counter

from truemark.engine.clock import Clock, Stamp
from truemark.engine.instants import SECOND
from truemark.engine.pricing.stage import Pricing
from truemark.engine.stage import Snapshot
from truemark.runtime import metrics
from truemark.runtime.resources import in_background
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark.runtime.worker import StepService, Worker
from truemark.wire.frames import PRICES, Shard

POINTS = Counter("truemark_price_points", "Composite prices computed.")
OMITTED = Counter("truemark_omitted_rows", "Trades and quotes not used.", ["venue", "cause"])
# A file may name any number of venues.
_venue = metrics.Bounded(100)


class PricingWorker(Worker[Pricing]):
    """Answers each clock entry with the prices of this shard's assets."""

    kinds = ("trades", "quotes", "market")

    def __init__(self, runtime: Runtime, shard: Shard) -> None:
        super().__init__(runtime, shard)
        self._out = self.writer(PRICES)

    def restore(self, snapshot: Snapshot) -> Pricing:
        return Pricing(snapshot, self.shard.owns)

    async def answer(self, stage: Pricing, stamp: Stamp, trace: Mapping[str, str]) -> None:
        with span("price", trace, position=stamp.position), metrics.FRAME_SECONDS.time():
            frame = await self._out.write(partial(stage.answer, stamp))
        for series in frame.series:
            POINTS.inc(len(series.points) + sum(len(track.times) for track in series.tracks))
        for tally in frame.tallies:
            OMITTED.labels(_venue(tally.venue), tally.omission.value).inc(tally.count)
        await in_background(partial(stage.tidy, stamp))

    async def idle(self, stage: Pricing) -> None:
        """Work ahead. In real time, the next clock entry will be that of the next second."""
        progress = stage.progress
        expected = Clock(
            progress.clock + SECOND, ticks=True, engine_version=progress.engine_version
        )
        if time.time_ns() < expected.time:
            await asyncio.to_thread(stage.prepare, expected)


class PricingService(StepService):
    worker = PricingWorker
