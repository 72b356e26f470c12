"""New levels, read and serialised once, and kept for a short while for all streams to share."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from opentelemetry.context import Context

from truemark.record.catalog import Catalog
from truemark.record.levels import Spans
from truemark.v1.index_service_pb2 import StreamLevelsResponse

_KEPT_BYTES = 16 * 1024**2
# What Python adds to each level.
_OVERHEAD_BYTES = 200

# A ticker, a sequence number, and a response with that one level. Such responses can be joined.
Encoded = tuple[str, int, bytes]


class View(NamedTuple):
    """Streams with the same view get the same bytes for a level."""

    is_subscriber: bool
    workings: bool


@dataclass(frozen=True)
class Batch:
    levels: dict[View, list[Encoded]]
    # Of the frame that brought it.
    trace: Context | None


def encoded(catalog: Catalog, spans: Spans, *, workings: bool) -> list[Encoded]:
    return [
        (level.ticker, level.sequence, StreamLevelsResponse(levels=[level]).SerializeToString())
        for level in catalog.between(spans, workings=workings)
    ]


class Batches:
    """Numbered as they come. The oldest go when room is short, whoever has yet to read them."""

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
