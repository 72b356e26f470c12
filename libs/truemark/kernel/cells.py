"""Stretches of a block's text. Nothing is copied until one is read, eight bytes to a word."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from truemark.kernel.arrays import WORD, Bytes, Flags, Integers, Shorts, Words

ZEROS = int.from_bytes(b"0" * WORD)
# What a decimal point is among `digits`.
POINT = ord(".") ^ ord("0")


@dataclass(frozen=True)
class Cells:
    """A stretch of each line."""

    text: Bytes
    starts: Integers
    lengths: Shorts

    def only(self, rows: Integers | Flags) -> "Cells":
        return Cells(self.text, self.starts[rows], self.lengths[rows])

    def words(self) -> Words:
        """Filled out on the right with zeros, to one width."""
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
