"""Finding a character in every line at once."""

from collections.abc import Collection
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from truemark.kernel.arrays import WORD, Bytes, Integers, Shorts, Words
from truemark.kernel.blocks import LINE_BYTES
from truemark.readers.declining import provided

_SIGHT = 64

_Bits = TypeVar("_Bits", np.uint8, np.uint64)


def bits_of(text: Bytes, mark: int) -> Bytes:
    """A bit for each byte, set where the mark is."""
    return np.packbits(text == mark, bitorder="little")


def before_first(bits: NDArray[_Bits]) -> Bytes:
    """How many bits are below the lowest that is set. With none set, all are."""
    counts: Bytes = np.bitwise_count(~bits & bits - 1)
    return counts


class Marks:
    """Where a character occurs in a text."""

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
        provided(not (bits & below).max(), "longer lines")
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
            provided(gone.max() <= LINE_BYTES, "whole rows")
            passed, origins = reach, starts + gone

    def _ahead(self, starts: Integers) -> Words:
        """The bits of the 64 bytes from each start."""
        words, shifts = starts >> 6, (starts & _SIGHT - 1).view(np.uint64)
        bits, more = self._bits.take(words), self._bits[1:].take(words)
        bits >>= shifts
        more <<= np.subtract(_SIGHT, shifts, out=shifts)
        bits |= more
        return bits
