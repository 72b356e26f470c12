"""What the live sources have delivered and the log does not have yet."""

import asyncio
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from truemark.engine.inputs import Coverage, Quotes, Trades
from truemark.engine.instants import BEFORE_TIME, DAY, rfc3339
from truemark.engine.price_methods.base import MIN_GRACE
from truemark.runtime import metrics
from truemark.v1.frames_pb2 import Rejected
from truemark_ingestion.batching import Record, rows_in
from truemark_ingestion.driver import BUFFERED, count_received
from truemark_ingestion.live.source import Reason

# Of a flood of bad frames, all are counted and this many are kept at a time.
_KEPT_ASIDE = 100


@dataclass
class _Gap:
    since: int
    until: int
    rows: int = 0


class Buffer:
    """Holds records until the log has them.

    When it is full, venues' rows are dropped. The gap is recorded, and never counts as covered.
    Reference data takes no room and is never dropped: a source that has much waits for `logged`.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._records: list[Record] = []
        self._rows = 0
        self._released = 0
        self._has_released = asyncio.Event()
        self._aside: deque[Rejected] = deque(maxlen=_KEPT_ASIDE)
        self._gaps: dict[str, _Gap] = {}
        # Per market: the first and the last trade that was dropped in a recent outage.
        self._lost: dict[tuple[str, str, str], tuple[int, int]] = {}

    def add(self, source: str, record: Record) -> None:
        rows = _room_for(record)
        count_received(source, record)
        if rows and self._rows + rows > self._limit:
            self._drop(source, record)
            return
        self._records += self._still_covered(record) if isinstance(record, Coverage) else [record]
        self._rows += rows
        BUFFERED.set(self._rows)

    def set_aside(self, source: str, reason: Reason, detail: str, raw: bytes) -> None:
        metrics.REJECTED.labels(source, reason).inc()
        self._aside.append(Rejected(origin=source, reason=reason, detail=detail, raw=raw))

    def peek(self) -> list[Record]:
        """They stay until `release`, so that a failed write loses nothing."""
        return list(self._records)

    def bears_on(self, clock: int) -> bool:
        """Whether it holds a row that could enter a price which that clock entry completes."""
        rows = (record for record in self._records if not isinstance(record, Coverage))
        return any(_counts_from(record) <= clock - MIN_GRACE for record in rows)

    def release(self, count: int) -> None:
        del self._records[:count]
        self._rows = sum(map(_room_for, self._records))
        BUFFERED.set(self._rows)
        self._released += count
        self._has_released.set()

    async def logged(self) -> None:
        """Wait until all that it holds now is released."""
        target = self._released + len(self._records)
        while self._released < target:
            self._has_released.clear()
            await self._has_released.wait()

    def take_aside(self) -> list[Rejected]:
        gaps = [
            Rejected(
                origin=source,
                reason="gap",
                detail=f"the buffer was full: dropped {gap.rows:,} rows that came from "
                f"{rfc3339(gap.since)} to {rfc3339(gap.until)}",
            )
            for source, gap in self._gaps.items()
        ]
        aside = [*gaps, *self._aside]
        self._gaps.clear()
        self._aside.clear()
        return aside

    def _drop(self, source: str, record: Record) -> None:
        now, rows = time.time_ns(), rows_in(record)
        if isinstance(record, Trades) and record.times:
            market = (record.venue, record.base, record.quote)
            earlier = self._lost.get(market)
            recent = list(earlier) if earlier and earlier[1] > max(record.times) - DAY else []
            self._lost[market] = min(record.times + recent), max(record.times + recent)
        gap = self._gaps.setdefault(source, _Gap(now, now))
        gap.until, gap.rows = now, gap.rows + rows
        metrics.REJECTED.labels(source, "gap").inc(rows)

    def _still_covered(self, coverage: Coverage) -> Iterator[Coverage]:
        """The parts of a coverage record that lie outside the trades that were dropped."""
        lost = self._lost.get((coverage.venue, coverage.base, coverage.quote))
        if lost is None:
            yield coverage
            return
        if coverage.since < lost[0]:
            yield replace(coverage, until=min(coverage.until, lost[0]))
        if coverage.until > lost[1] + 1:
            yield replace(coverage, since=max(coverage.since, lost[1] + 1))


def _room_for(record: Record) -> int:
    return rows_in(record) if isinstance(record, Trades | Quotes | Coverage) else 0


def _counts_from(record: Record) -> int:
    if isinstance(record, Trades | Quotes):
        return min(record.times, default=BEFORE_TIME)
    # Other data counts from its place in the log.
    return BEFORE_TIME


@dataclass(frozen=True)
class SourceSink:
    """The `Sink` that one source is given."""

    buffer: Buffer
    source: str

    def record(self, record: Record) -> None:
        self.buffer.add(self.source, record)

    async def logged(self) -> None:
        await self.buffer.logged()

    def set_aside(self, reason: Reason, detail: str, raw: bytes) -> None:
        self.buffer.set_aside(self.source, reason, detail, raw)
