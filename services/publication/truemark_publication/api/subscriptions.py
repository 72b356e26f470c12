"""All open streams: handing them what is new, and ending those that must end."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import grpc
from opentelemetry import context
from prometheus_client import Counter, Gauge

from truemark.engine.results import LevelFrame
from truemark.errors import UnavailableError
from truemark.record.catalog import Catalog, Viewer
from truemark.record.database import Database
from truemark.record.levels import Spans, last_sequences
from truemark.runtime.grpc_errors import RefusedError
from truemark.runtime.metrics import Bounded
from truemark_publication.api.access import Access, revoked
from truemark_publication.api.batches import Batch, Batches, Encoded, View, encoded
from truemark_publication.api.subscription import Subscription

SUBSCRIBERS = Gauge("truemark_subscribers", "Open level streams, by the id of their key.", ["key"])
ENDED = Counter("truemark_ended_streams", "Level streams that the server ended.", ["status"])
_key = Bounded(200)
# The local key and anonymous callers have no id.
_NO_ID = "none"
SUBSCRIBERS.labels(_NO_ID)

# The record is also polled, as another replica may write a frame that this one has yet to see.
_POLL_SECONDS = 0.5
# After a larger burst, as in a replay, each stream reads the record at its own pace.
_MAX_BATCH = 5000

_Code = grpc.StatusCode


class Subscriptions:
    def __init__(self, database: Database, access: Access) -> None:
        self.batches = Batches()
        self._database = database
        self._keys = access.keys
        self._patience = access.settings.stream_patience_seconds
        self._open: set[Subscription] = set()
        # The last sequence numbers that were handed on. None while nobody listens.
        self._heads: dict[str, int] | None = None
        # Those of the frames announced since. None if the record has to be asked.
        self._announced: dict[str, int] | None = None
        self._due = asyncio.Event()
        self._trace: context.Context | None = None
        self._has_stopped = False

    def announce(self, frame: LevelFrame | None) -> None:
        if frame is None:
            self._announced = None
        elif self._announced is not None:
            self._announced.update((level.ticker, level.sequence) for level in frame.levels)
        if frame is None or frame.levels:
            self._trace = context.get_current()
            self._due.set()

    @contextmanager
    def serving(self, subscription: Subscription) -> Iterator[None]:
        if self._has_stopped:
            raise _stopping()
        self._open.add(subscription)
        if self._heads is None:
            self._due.set()
        try:
            with SUBSCRIBERS.labels(_key(subscription.key_id or _NO_ID)).track_inprogress():
                yield
        finally:
            self._open.discard(subscription)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._follow())
                group.create_task(self._supervise())
        finally:
            self._has_stopped = True
            for each in list(self._open):
                self._end(each, _stopping())

    async def _follow(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._due.wait()
            self._due.clear()
            trace, self._trace = self._trace, None
            announced, self._announced = self._announced, {}
            if not self._open:
                self._heads = None
                continue
            with suppress(UnavailableError):
                await self._hand_on(await self._latest(announced), trace)

    async def _latest(self, announced: dict[str, int] | None) -> dict[str, int]:
        """A replica that announces what was handed on already is behind the record."""
        heads = self._heads
        if announced and heads and all(last > heads.get(t, 0) for t, last in announced.items()):
            return heads | announced
        return await asyncio.to_thread(last_sequences, self._database)

    async def _hand_on(self, heads: dict[str, int], trace: context.Context | None) -> None:
        if heads == self._heads:
            return
        # A stream that opens from here on finds all of these in the record for itself.
        streams, before = list(self._open), heads if self._heads is None else self._heads
        spans = {
            ticker: (before.get(ticker, 0), last)
            for ticker, last in heads.items()
            if last > before.get(ticker, 0) and any(each.wants(ticker) for each in streams)
        }
        counts = {ticker: until - after for ticker, (after, until) in spans.items()}
        total = sum(counts.values())
        if self._heads is None or total > _MAX_BATCH:
            self.batches.skip()
        elif spans:
            levels = await asyncio.to_thread(self._read, spans, {each.view for each in streams})
            self.batches.add(Batch(levels, trace))
        self._heads = heads
        for each in self._open:
            named = each.tickers
            each.wake(total if named is None else sum(counts.get(name, 0) for name in named))

    def _read(self, spans: Spans, views: set[View]) -> dict[View, list[Encoded]]:
        return {
            view: encoded(
                Catalog(self._database, Viewer(view.is_subscriber)), spans, workings=view.workings
            )
            for view in views
        }

    async def _supervise(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            with suppress(UnavailableError):
                await self._end_revoked()
            long_ago = time.monotonic() - self._patience
            for each in list(self._open):
                if reason := self._fault(each, long_ago):
                    self._end(each, reason)

    async def _end_revoked(self) -> None:
        if keyed := [(each.key_id, each) for each in self._open if each.key_id]:
            in_force = await asyncio.to_thread(self._keys.in_force, {key for key, _ in keyed})
            for key_id, each in keyed:
                if key_id not in in_force:
                    self._end(each, revoked())

    def _fault(self, stream: Subscription, long_ago: float) -> RefusedError | None:
        if stream.lagging_since is not None and stream.lagging_since < long_ago:
            return RefusedError(
                _Code.RESOURCE_EXHAUSTED,
                f"too slow: levels came faster than they were read for {self._patience:g} s; "
                "resume with after_sequence",
            )
        heads = self._heads
        if heads is not None and stream.opened < long_ago and (ticker := stream.ahead_of(heads)):
            text = f"{ticker} has come only to sequence {heads.get(ticker, 0)}"
            return RefusedError(_Code.OUT_OF_RANGE, text)
        return None

    def _end(self, stream: Subscription, reason: RefusedError) -> None:
        self._open.discard(stream)
        stream.end(reason)
        ENDED.labels(reason.code.name).inc()


def _stopping() -> RefusedError:
    return RefusedError(_Code.UNAVAILABLE, "this server is stopping")
