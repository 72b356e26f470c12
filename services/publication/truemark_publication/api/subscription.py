"""One open stream. It catches up from the record, and then follows the shared batches."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

from opentelemetry import trace

from truemark.record.catalog import Catalog
from truemark.record.levels import Spans
from truemark.runtime.grpc_errors import RefusedError
from truemark.v1.index_service_pb2 import StreamLevelsRequest, StreamLevelsResponse
from truemark_publication.api.access import Caller
from truemark_publication.api.batches import Batch, Batches, Encoded, View, encoded

# Levels in one message, which must stay under the 4 MB that a client takes by default.
_PAGE, _PAGE_WITH_WORKINGS = 1000, 100

_tracer = trace.get_tracer("truemark")
# Most streams are sent the same pages.
_response = lru_cache(maxsize=4)(StreamLevelsResponse.FromString)

# Runs a function on the caller's catalog, off the event loop.
Read = Callable[[Callable[[Catalog], Any]], Awaitable[Any]]


class Subscription:
    def __init__(self, caller: Caller, request: StreamLevelsRequest) -> None:
        self.key_id = caller.key_id
        self.view = View(caller.viewer.is_subscriber, request.with_workings)
        # None for every index.
        self.tickers = frozenset(request.tickers) or caller.viewer.tickers
        self.opened = time.monotonic()
        # Since when more has been published for it than it has taken.
        self.lagging_since: float | None = None
        self._request = request
        self._page = _PAGE_WITH_WORKINGS if request.with_workings else _PAGE
        self._sent = dict(request.after_sequence)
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

    def end(self, reason: RefusedError) -> None:
        """The caller gets the status once it has read what was already sent."""
        self._ending = reason
        self._woken.set()

    async def responses(self, batches: Batches, read: Read) -> AsyncIterator[StreamLevelsResponse]:
        is_first = True
        while True:
            # Taken before the record is read, so that no level falls between the two.
            number = batches.next_number
            heads = await read(Catalog.last_sequences)
            if is_first and not self._request.from_first:
                self._sent = {ticker: last - 1 for ticker, last in heads.items()} | self._sent
            is_first = False
            for spans in self._pages(heads):
                levels = await read(partial(encoded, spans=spans, workings=self.view.workings))
                for response in self._unsent(levels):
                    yield response
            while batch := await self._batch(batches, number):
                number += 1
                with _tracer.start_span("send", batch.trace):
                    for response in self._unsent(batch.levels.get(self.view, [])):
                        yield response

    async def _batch(self, batches: Batches, number: int) -> Batch | None:
        """Waits for it. None if it has gone."""
        while self._ending is None and number == batches.next_number:
            self._took(self._owed)
            self._woken.clear()
            await self._woken.wait()
        self._check()
        return batches.get(number)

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
                fresh.append(data)
        for start in range(0, len(fresh), self._page):
            page = _response(b"".join(fresh[start : start + self._page]))
            singles = (StreamLevelsResponse(level=level) for level in page.levels)
            for response in [page] if self._request.batched else singles:
                self._check()
                yield response
                self._took(len(response.levels) or 1)

    def _took(self, count: int) -> None:
        self._owed = max(0, self._owed - count)
        if not self._owed:
            self.lagging_since = None

    def _check(self) -> None:
        if self._ending is not None:
            raise self._ending
