"""Splitting a block of CSV text into columns of cells, without copying the text.

A cell is read eight bytes at a time, as 64-bit words. A word's first character is its lowest byte.
"""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
# Distances within a line. Arithmetic on these is several times as quick.
Shorts = NDArray[np.int16]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]
_Bits = TypeVar("_Bits", np.uint8, np.uint64)

WORD, WORD_BITS = 8, 64
LINE_BYTES = 1024
ZEROS = int.from_bytes(b"0" * WORD)
# What a decimal point becomes in `Cells.digits`.
POINT = ord(".") ^ ord("0")
# Spare bytes after the text, so that a read of fixed width never runs off its end.
_MARGIN = 2 * LINE_BYTES


class NotPlainError(Exception):
    """A block has something that only the general reader can read, or refuse."""


def expect(condition: object, what: str) -> None:
    if not condition:
        raise NotPlainError(f"expected {what}")


@dataclass(frozen=True)
class Cells:
    """One column of a block: where each of its cells lies in the block's text."""

    text: Bytes
    starts: Integers
    lengths: Shorts

    @classmethod
    def of(cls, text: bytes, lengths: Integers) -> "Cells":
        """Cells of these lengths, which follow one another in the text."""
        expect(lengths.max() <= LINE_BYTES, f"cells of at most {LINE_BYTES:,} bytes")
        padded = np.frombuffer(text + bytes(_MARGIN), np.uint8)
        return cls(padded, lengths.cumsum() - lengths, lengths.astype(np.int16))

    def only(self, rows: Integers | Flags) -> "Cells":
        return Cells(self.text, self.starts[rows], self.lengths[rows])

    def words(self) -> Words:
        """A row of words for each cell, padded on the right with zero bytes."""
        return self._read(as_digits=False)

    def digits(self) -> Words:
        """The same, with each digit's value in place of its character."""
        return self._read(as_digits=True)

    def _read(self, *, as_digits: bool) -> Words:
        longest = int(self.lengths.max())
        count, is_ragged = max(-(-longest // WORD), 1), self.lengths.min() < longest
        if count == 3 and is_ragged:
            # NumPy takes rows of four words much faster than rows of three.
            count = 4
        # One item of the whole width is copied as quickly as one word.
        width = count * WORD
        items = np.ndarray(len(self.text) - width, f"V{width}", self.text, strides=1)
        words: Words = items[self.starts].view(np.uint64).reshape(-1, count)
        if as_digits:
            words ^= ZEROS
        if is_ragged:
            words &= _masks(count).take(self.lengths, 0)
        else:
            words[:, -1] &= _masks(count)[longest, -1]
        return words


@cache
def _masks(count: int) -> Words:
    """Row n keeps n bytes."""
    return (np.tri(count * WORD + 1, count * WORD, -1, np.uint8) * 0xFF).view(np.uint64)


def split_block(path: Path, block: range, width: int, spans: Sequence[range]) -> list[Cells]:
    """The cells of each span of columns. A span of several columns includes their commas.

    `block` is the range of the file's bytes to read, and `width` the number of columns in a line.
    """
    data, stop = _read_block(path, block)
    text, (starts, lengths) = np.frombuffer(data, np.uint8), _lines(data, stop)
    commas, last = _Marks(text[:stop], ","), width - 1
    expect(commas.count() == len(starts) * last, "whole rows")
    edges = {edge for span in spans for edge in (span.start, span.stop)}
    # How far into its line each column starts, and how far one more column would.
    offsets = commas.past_nth(starts, edges - {width} | {last}) | {width: lengths}
    # If no line has too few commas, then with that total none has too many.
    expect((offsets[last] < lengths).all(), "whole rows")

    def cells(span: range) -> Cells:
        first, beyond = offsets[span.start], offsets[span.stop]
        return Cells(text, starts + first if span.start else starts, beyond - first - 1)

    return [cells(span) for span in spans]


def _read_block(path: Path, block: range) -> tuple[bytes, int]:
    """The block from the line feed before it, with a margin, and where its last line ends."""
    with path.open("rb", buffering=0) as file:
        data = os.pread(file.fileno(), 1 + len(block) + _MARGIN, block.start - 1)
    stop = 1 + len(block)
    expect(len(data) >= stop and data.startswith(b"\n"), "a file at rest")
    # The last line may have no line feed, or a few empty lines after it.
    last = data[max(stop - LINE_BYTES, 0) : stop]
    stop -= len(last) - len(last.rstrip(b"\r\n"))
    if len(data) < stop + _MARGIN or not data.startswith((b"\n", b"\r\n"), stop):
        data = data[:stop] + b"\n" + bytes(_MARGIN)
    return data, data.index(b"\n", stop) + 1


def _lines(data: bytes, stop: int) -> tuple[Integers, Shorts]:
    """Where the lines start, and their lengths with one byte for the ending."""
    text = np.frombuffer(data, np.uint8, stop)
    expect(text.view(np.int8).min() > 0 and b'"' not in data, "plain text")
    edges = _Marks(text, "\n").past_each()
    lengths = edges[1:] - edges[:-1]
    expect(len(lengths) and lengths.max() <= LINE_BYTES, "short lines")
    if b"\r" in data:
        returns = text.take(edges[1:] - 2) == ord("\r")
        expect(np.count_nonzero(text == ord("\r")) == np.count_nonzero(returns), "plain line ends")
        lengths -= returns
    return edges[:-1], lengths.astype(np.int16)


def bits_of(text: Bytes, mark: int) -> Bytes:
    """A bit for each byte, set where the mark is."""
    return np.packbits(text == mark, bitorder="little")


def before_first(bits: NDArray[_Bits]) -> Bytes:
    """How many bits are below the lowest that is set. With none set, all are."""
    counts: Bytes = np.bitwise_count(~bits & bits - 1)
    return counts


class _Marks:
    """Where a character occurs in a text, as one bit for each byte."""

    def __init__(self, text: Bytes, character: str) -> None:
        bits = bits_of(text, ord(character))
        # Whole words, and enough of them to look ahead from anywhere in the last line.
        spare = np.zeros(-len(bits) % WORD + 2 * LINE_BYTES // 8, np.uint8)
        self._bits = np.concatenate((bits, spare)).view(np.uint64)

    def count(self) -> int:
        return int(np.bitwise_count(self._bits).sum(dtype=np.uint32))

    def past_each(self) -> Integers:
        """The positions just past the marks, which must be 16 bytes apart or more."""
        stretches = self._bits.view(np.uint16)
        found = np.flatnonzero(stretches != 0)
        bits = stretches.take(found)
        below = bits - 1
        expect(not (bits & below).max(), "longer lines")
        found <<= 4
        found += np.bitwise_count(bits | below)
        return found

    def past_nth(self, starts: Integers, wanted: Collection[int]) -> dict[int, Shorts]:
        """How far it is from each start to just past the nth mark after it, for each n wanted."""
        passed, last = 0, max(wanted)
        gone = np.zeros(len(starts), np.int16)
        found, origins = {0: gone}, starts
        while True:
            bits = self._ahead(origins)
            reach = min(passed + int(np.bitwise_count(bits).min()), last)
            for nth in range(passed + 1, reach + 1):
                below = bits - 1
                if nth in wanted or nth == reach:
                    found[nth] = gone + np.bitwise_count(bits ^ below)
                if nth == last:
                    return found
                bits &= below
            # Some line has no more marks in sight, so look again from further on.
            gone = found[reach] if reach > passed else gone + before_first(bits)
            expect(gone.max() <= LINE_BYTES, "whole rows")
            passed, origins = reach, starts + gone

    def _ahead(self, starts: Integers) -> Words:
        """The bits of the 64 bytes from each start."""
        words, shifts = starts >> 6, (starts & WORD_BITS - 1).view(np.uint64)
        bits, more = self._bits.take(words), self._bits[1:].take(words)
        bits >>= shifts
        more <<= np.subtract(WORD_BITS, shifts, out=shifts)
        bits |= more
        return bits
