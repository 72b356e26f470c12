"""Splitting a block into lines and columns."""

import os
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from truemark.kernel.arrays import Bytes, Flags, Integers, Shorts
from truemark.kernel.blocks import LINE_BYTES, MARKET, Columns
from truemark.kernel.cells import Cells
from truemark.kernel.marks import Marks
from truemark.readers.declining import provided

# Bytes after a block, so that a read of fixed width has something to read.
_MARGIN = 2 * LINE_BYTES


@dataclass(frozen=True)
class Table:
    text: Bytes
    columns: Columns
    # Where the lines start.
    starts: Integers
    # How far into its line a column starts, or one more would. Only those that are needed.
    offsets: dict[int, Shorts]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, name: str) -> Cells:
        at = self.columns.positions[name]
        return self._stretch(range(at, at + 1))

    def lines(self) -> Cells:
        return self._stretch(range(self.columns.width))

    def markets(self) -> list[Cells]:
        """The columns that name a market. Neighbours come as one, with their commas."""
        return [self._stretch(run) for run in _market_runs(self.columns)]

    def only(self, rows: Flags) -> "Table":
        offsets = {at: each[rows] for at, each in self.offsets.items()}
        return replace(self, starts=self.starts[rows], offsets=offsets)

    def _stretch(self, run: range) -> Cells:
        offsets = self.offsets[run.start]
        starts = self.starts + offsets if run.start else self.starts
        return Cells(self.text, starts, self.offsets[run.stop] - offsets - 1)


def read_table(path: Path, block: range, columns: Columns) -> Table:
    data, stop = _read_block(path, block)
    text, (starts, lengths) = np.frombuffer(data, np.uint8), _lines(data, stop)
    commas, last = Marks(text[:stop], ","), columns.width - 1
    provided(commas.count() == len(starts) * last, "whole rows")
    offsets = commas.past_nth(starts, _edges(columns) - {columns.width} | {last})
    # If no line has too few commas, then with that total none has too many.
    provided((offsets[last] < lengths).all(), "whole rows")
    return Table(text, columns, starts, offsets | {columns.width: lengths})


def _market_runs(columns: Columns) -> list[range]:
    places = [at for name, at in columns.positions.items() if name in MARKET]
    runs = [list(run) for _, run in groupby(places, lambda at: at - places.index(at))]
    return [range(run[0], run[-1] + 1) for run in runs]


def _edges(columns: Columns) -> set[int]:
    """The columns at which something that is read starts or stops."""
    others = [range(at, at + 1) for name, at in columns.positions.items() if name not in MARKET]
    return {edge for run in _market_runs(columns) + others for edge in (run.start, run.stop)}


def _read_block(path: Path, block: range) -> tuple[bytes, int]:
    """The block from the line feed before it, with a margin, and where its last line ends."""
    with path.open("rb", buffering=0) as file:
        data = os.pread(file.fileno(), 1 + len(block) + _MARGIN, block.start - 1)
    stop = 1 + len(block)
    provided(len(data) >= stop and data.startswith(b"\n"), "a file at rest")
    # The last line may have no line feed, or a few empty lines after it.
    last = data[max(stop - LINE_BYTES, 0) : stop]
    stop -= len(last) - len(last.rstrip(b"\r\n"))
    if len(data) < stop + _MARGIN or not data.startswith((b"\n", b"\r\n"), stop):
        data = data[:stop] + b"\n" + bytes(_MARGIN)
    return data, data.index(b"\n", stop) + 1


def _lines(data: bytes, stop: int) -> tuple[Integers, Shorts]:
    """Where the lines start, and their lengths with one byte for the ending."""
    text = np.frombuffer(data, np.uint8, stop)
    provided(text.view(np.int8).min() > 0 and b'"' not in data, "plain text")
    edges = Marks(text, "\n").past_each()
    lengths = edges[1:] - edges[:-1]
    provided(len(lengths) and lengths.max() <= LINE_BYTES, "short lines")
    if b"\r" in data:
        returns = text.take(edges[1:] - 2) == ord("\r")
        provided(
            np.count_nonzero(text == ord("\r")) == np.count_nonzero(returns), "plain line ends"
        )
        lengths -= returns
    return edges[:-1], lengths.astype(np.int16)
