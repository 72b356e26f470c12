"""Selection: eligibility, ranking and target weights. It scales by index."""

import logging
from collections.abc import Mapping
from functools import partial

from prometheus_client import Counter

from truemark.engine.clock import Stamp
from truemark.engine.instants import rfc3339
from truemark.engine.results import Activity, Contribution, Partition
from truemark.engine.selection.stage import Selection
from truemark.engine.stage import Snapshot
from truemark.runtime import metrics
from truemark.runtime.service import Runtime
from truemark.runtime.telemetry import span
from truemark.runtime.worker import StepService, Worker
from truemark.wire.frames import PRICES, SELECTIONS, Shard

REVIEWS = Counter("truemark_reviews", "Reviews made.")

_log = logging.getLogger(__name__)


class SelectionWorker(Worker[Selection]):
    """Answers each frame of prices with what is due for this shard's indices."""

    kinds = ("market", "fx", "assets", "tags")

    def __init__(self, runtime: Runtime, shard: Shard) -> None:
        super().__init__(runtime, shard)
        self._prices = self.reader(PRICES.without(Activity, Contribution, Partition))
        self._out = self.writer(SELECTIONS)

    def restore(self, snapshot: Snapshot) -> Selection:
        return Selection(snapshot, self.shard.owns)

    async def answer(self, stage: Selection, stamp: Stamp, trace: Mapping[str, str]) -> None:
        prices = await self._prices.after(stamp.previous)
        with (
            span("select", self._prices.headers, position=stamp.position),
            metrics.FRAME_SECONDS.time(),
        ):
            frame = await self._out.write(partial(stage.advance, prices))
        REVIEWS.inc(len(frame.reviews))
        for review in frame.reviews:
            facts = {"ticker": review.ticker, "at": rfc3339(review.time)}
            _log.info(
                "reviewed", extra=facts | {"not_tested": review.untested, "flags": review.flags}
            )


class SelectionService(StepService):
    worker = SelectionWorker
