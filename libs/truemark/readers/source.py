"""What a log is made from. It needs no Polars, so the data itself may be in another process."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

from truemark.engine.directives import Directive
from truemark.engine.inputs import Tag
from truemark.engine.instants import BEFORE_TIME
from truemark.readers.file_report import FileKind, FileReport
from truemark.readers.row_filter import RowFilter
from truemark.readers.spelled import Spelled

# Keeps a batch well under the bus's limit on a message.
BATCH_ROWS = 10_000


@dataclass(frozen=True)
class Outline:
    """A dataset without its rows."""

    files: list[FileReport]
    notes: list[str]
    tags: list[Tag] | None
    directives: list[Directive]
    # The first and last time. FX does not count: its files often run on long after the prices.
    span: tuple[int, int] | None
    # The assets that have a vendor's price.
    priced: set[str]
    # Of trades and of quotes: each venue, base and quote.
    markets: Mapping[FileKind, list[tuple[str, str, str]]]


@dataclass(frozen=True)
class Slicing:
    """The rows up to `end`, cut at each of `steps`, and after `step_rows` of any one kind."""

    steps: Sequence[int]
    end: int
    batch_rows: int
    step_rows: int
    needs: RowFilter

    def spans(self, more_cuts: Iterable[int]) -> Iterator[tuple[int, int]]:
        """Each is (after, until]."""
        cuts = {BEFORE_TIME, self.end, *self.steps, *more_cuts}
        return pairwise(sorted(cut for cut in cuts if cut <= self.end))


class Source(Protocol):
    @property
    def outline(self) -> Outline: ...

    def sliced(self, slicing: Slicing) -> Iterator[Spelled | int]:
        """Each slice's batches, and then the instant at which it ends."""


def tag_order(tag: Tag) -> tuple[str, str, int, int]:
    """That of an outline's tags."""
    since, until = (-1 if time is None else time for time in (tag.since, tag.until))
    return tag.asset, tag.tag, since, until
