"""Streaming levels to subscribers, in order and with none missing."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import grpc
from opentelemetry.context import Context as TraceContext
from opentelemetry.context import get_current
from opentelemetry.trace import get_tracer
from prometheus_client import Counter, Gauge

from truemark.engine.results import LevelFrame
from truemark.errors import UnavailableError
from truemark.record.catalog import Catalog, Viewer
from truemark.record.database import Database
from truemark.record.ends import EndedIndices
from truemark.record.levels import Spans, last_sequences
from truemark.runtime.grpc_errors import RefusedError
from truemark.runtime.metrics import Bounded
from truemark.runtime.service import ServicePart
from truemark.v1.index_service_pb2 import StreamLevelsRequest, StreamLevelsResponse
from truemark.wire.mapping import timestamp
from truemark_publication.access import Access, Caller, revoked

_KEPT_BYTES = 16 * 1024**2
# What Python adds to each level.
_OVERHEAD_BYTES = 200

# A ticker, a sequence number, and a response with that one level. Such responses can be joined.
Encoded = tuple[str, int, bytes]

# Levels in one message, which must stay under the 4 MB that a client takes by default.
_PAGE, _PAGE_WITH_WORKINGS = 1000, 100

_tracer = get_tracer("truemark")
# Most streams are sent the same pages.
_response = lru_cache(maxsize=4)(StreamLevelsResponse.FromString)

# Runs a function on the caller's catalog, off the event loop.
Read = Callable[[Callable[[Catalog], Any]], Awaitable[Any]]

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
# So many streams may send an old level in one round of the event loop. gRPC takes only one new
# call in a few rounds, and new levels wait for several, so the rounds must stay short.
_CATCHING_UP_AT_ONCE = 8

_Code = grpc.StatusCode


class View(NamedTuple):
    """Streams with the same view get the same bytes for a level."""

    is_subscriber: bool
    workings: bool
    fingerprints: bool


@dataclass(frozen=True)
class Batch:
    """The levels that one look at the record found, serialised once for all streams to share."""

    levels: dict[View, list[Encoded]]
    # Of the frame that brought it.
    trace: TraceContext | None


def encoded(catalog: Catalog, spans: Spans, view: View) -> list[Encoded]:
    return [
        (level.ticker, level.sequence, StreamLevelsResponse(levels=[level]).SerializeToString())
        for level in catalog.between(spans, workings=view.workings, fingerprints=view.fingerprints)
    ]


class Batches:
    """The latest batches, numbered in order. The oldest go when room is short, read or not."""

    def __init__(self) -> None:
        self.next_number = 0
        self._kept: deque[tuple[Batch, int]] = deque()
        self._bytes = 0

    def get(self, number: int) -> Batch | None:
        """None if it has gone."""
        back = self.next_number - number
        return self._kept[-back][0] if 0 < back <= len(self._kept) else None

    def add(self, batch: Batch) -> None:
        levels = (level for view in batch.levels.values() for level in view)
        size = sum((len(data) + _OVERHEAD_BYTES for _, _, data in levels), _OVERHEAD_BYTES)
        self._kept.append((batch, size))
        self._bytes += size
        self.next_number += 1
        while self._bytes > _KEPT_BYTES:
            self._bytes -= self._kept.popleft()[1]

    def skip(self) -> None:
        """Count a batch that was never read, which sends every stream to the record."""
        self._kept.clear()
        self._bytes = 0
        self.next_number += 1


class Subscription:
    """One open stream. It catches up from the record, and then follows the shared batches."""

    def __init__(self, caller: Caller, request: StreamLevelsRequest) -> None:
        self.key_id = caller.key_id
        fingerprints = request.with_fingerprints or bool(request.after_fingerprint)
        self.view = View(caller.viewer.is_subscriber, request.with_workings, fingerprints)
        # None for every index.
        self.tickers = frozenset(request.tickers) or caller.viewer.tickers
        self.opened = time.monotonic()
        # Since when more has been published for it than it has taken.
        self.lagging_since: float | None = None
        self._request = request
        self._page = _PAGE_WITH_WORKINGS if request.with_workings else _PAGE
        # The level that a fingerprint is of is read again, to be checked and not to be sent.
        self._unchecked = dict(request.after_fingerprint)
        self._sent = {
            ticker: last - (ticker in self._unchecked)
            for ticker, last in request.after_sequence.items()
        }
        self.wants_ends = request.with_ends
        # The last closes of ended indices: all that it knows of, and those yet to be sent.
        self._ends: dict[str, int] = {}
        self._untold: dict[str, int] = {}
        self._owed = 0
        self._ending: RefusedError | None = None
        self._woken = asyncio.Event()

    def wants(self, ticker: str) -> bool:
        return self.tickers is None or ticker in self.tickers

    def ahead_of(self, heads: Mapping[str, int]) -> str | None:
        """An index of which the caller claims to have more than there is."""
        claims = self._request.after_sequence.items()
        return next((ticker for ticker, last in claims if last > heads.get(ticker, 0)), None)

    def wake(self, new_levels: int) -> None:
        self._owed += new_levels
        if self._owed and self.lagging_since is None:
            self.lagging_since = time.monotonic()
        self._woken.set()

    def note_ends(self, ends: Mapping[str, int]) -> None:
        new = {t: at for t, at in ends.items() if self.wants(t) and self._ends.get(t) != at}
        if new and self.wants_ends:
            self._ends |= new
            self._untold |= new
            self._woken.set()

    def end(self, reason: RefusedError) -> None:
        """The caller gets the status once it has read what was already sent."""
        self._ending = reason
        self._woken.set()

    async def responses(
        self, batches: Batches, read: Read, turns: asyncio.Semaphore
    ) -> AsyncIterator[StreamLevelsResponse]:
        is_first = True
        while True:
            # Taken before the record is read, so that no level falls between the two.
            number = batches.next_number
            ends, self._untold = self._untold, {}
            heads = await read(Catalog.last_sequences)
            if is_first and not self._request.from_first:
                self._sent = {ticker: last - 1 for ticker, last in heads.items()} | self._sent
            is_first = False
            for spans in self._pages(heads):
                levels = await read(partial(encoded, spans=spans, view=self.view))
                for response in self._unsent(levels):
                    # It is not held while sending, so a slow reader holds up nobody.
                    async with turns:
                        await asyncio.sleep(0)
                    yield response
            if ends:
                yield StreamLevelsResponse(ended={t: timestamp(at) for t, at in ends.items()})
            while batch := await self._batch(batches, number):
                number += 1
                with _tracer.start_span("send", batch.trace):
                    for response in self._unsent(batch.levels.get(self.view, [])):
                        yield response

    async def _batch(self, batches: Batches, number: int) -> Batch | None:
        """Waits for it. None if it has gone, or if an end has to follow all that is recorded."""
        while self._ending is None and not self._untold and number == batches.next_number:
            self._took(self._owed)
            self._woken.clear()
            await self._woken.wait()
        self._check()
        return None if self._untold else batches.get(number)

    def _pages(self, heads: Mapping[str, int]) -> Iterator[Spans]:
        spans, room = {}, self._page
        for ticker in filter(self.wants, heads):
            after = self._sent.get(ticker, 0)
            while after < heads[ticker]:
                until = min(heads[ticker], after + room)
                spans[ticker], room, after = (after, until), room - (until - after), until
                if not room:
                    yield spans
                    spans, room = {}, self._page
        if spans:
            yield spans

    def _unsent(self, levels: list[Encoded]) -> Iterator[StreamLevelsResponse]:
        sent, tickers, fresh = self._sent, self.tickers, []
        for ticker, sequence, data in levels:
            if sequence > sent.get(ticker, 0) and (tickers is None or ticker in tickers):
                sent[ticker] = sequence
                if ticker in self._unchecked:
                    self._check_fingerprint(ticker, data)
                else:
                    fresh.append(data)
        for start in range(0, len(fresh), self._page):
            page = _response(b"".join(fresh[start : start + self._page]))
            singles = (StreamLevelsResponse(level=level) for level in page.levels)
            for response in [page] if self._request.batched else singles:
                self._check()
                yield response
                self._took(len(response.levels) or 1)

    def _check_fingerprint(self, ticker: str, data: bytes) -> None:
        (level,) = StreamLevelsResponse.FromString(data).levels
        if level.fingerprint != self._unchecked.pop(ticker):
            ENDED.labels(_Code.DATA_LOSS.name).inc()
            raise RefusedError(
                _Code.DATA_LOSS,
                f"{ticker}'s level number {level.sequence} is not the one that you were sent: the "
                "record was restored from a backup, and has used sequence numbers again. Read "
                "the index's history again, and replace what you have stored",
            )

    def _took(self, count: int) -> None:
        self._owed = max(0, self._owed - count)
        if not self._owed:
            self.lagging_since = None

    def _check(self) -> None:
        if self._ending is not None:
            raise self._ending


class Subscriptions(ServicePart):
    """All open streams of one replica.

    It reads new levels once and wakes the streams that want them. It ends a stream that reads too
    slowly, or whose key is revoked.
    """

    def __init__(self, database: Database, access: Access) -> None:
        self.batches = Batches()
        self.turns = asyncio.Semaphore(_CATCHING_UP_AT_ONCE)
        self._database = database
        self._keys = access.keys
        self._patience = access.settings.stream_patience_seconds
        self._open: set[Subscription] = set()
        self._ended = EndedIndices(database)
        # The last sequence numbers that were handed on. None while nobody listens.
        self._heads: dict[str, int] | None = None
        # Those of the frames announced since. None if the record has to be asked.
        self._announced: dict[str, int] | None = None
        self._due = asyncio.Event()
        self._trace: TraceContext | None = None
        self._has_stopped = False

    def announce(self, frame: LevelFrame | None) -> None:
        """Call it with a frame once that is in the record, or with None if some were missed."""
        if frame is None:
            self._announced = None
        elif self._announced is not None:
            self._announced.update((level.ticker, level.sequence) for level in frame.levels)
        if frame is None or frame.levels:
            self._trace = get_current()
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
                await self._distribute(await self._latest(announced), trace)

    async def _latest(self, announced: dict[str, int] | None) -> dict[str, int]:
        """A replica that announces what was handed on already is behind the record."""
        heads = self._heads
        if announced and heads and all(last > heads.get(t, 0) for t, last in announced.items()):
            return heads | announced
        return await asyncio.to_thread(last_sequences, self._database)

    async def _distribute(self, heads: dict[str, int], trace: TraceContext | None) -> None:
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
            view: encoded(Catalog(self._database, Viewer(view.is_subscriber)), spans, view)
            for view in views
        }

    async def _supervise(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            with suppress(UnavailableError):
                await self._end_revoked()
                await self._tell_ends()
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

    async def _tell_ends(self) -> None:
        if any(each.wants_ends for each in self._open):
            ends = await asyncio.to_thread(self._ended.now)
            for each in self._open:
                each.note_ends(ends)

    def _fault(self, stream: Subscription, long_ago: float) -> RefusedError | None:
        if stream.lagging_since is not None and stream.lagging_since < long_ago:
            return RefusedError(
                _Code.RESOURCE_EXHAUSTED,
                f"too slow: levels came faster than they were read for {self._patience:g} s; "
                "resume with after_sequence",
            )
        heads = self._heads
        if heads is not None and stream.opened < long_ago and (ticker := stream.ahead_of(heads)):
            text = (
                f"{ticker} has come only to sequence {heads.get(ticker, 0)}; if you were sent "
                "more, the record was restored from a backup and will use those numbers again"
            )
            return RefusedError(_Code.OUT_OF_RANGE, text)
        return None

    def _end(self, stream: Subscription, reason: RefusedError) -> None:
        self._open.discard(stream)
        stream.end(reason)
        ENDED.labels(reason.code.name).inc()


def _stopping() -> RefusedError:
    return RefusedError(_Code.UNAVAILABLE, "this server is stopping")
