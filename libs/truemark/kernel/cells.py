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
        return self._cut(self._uncut())

    def digits(self) -> Words:
        """The same, with each digit's value in place of its character."""
        words = self._uncut()
        words ^= ZEROS
        return self._cut(words)

    def _uncut(self) -> Words:
        count = max(-(-int(self.lengths.max()) // WORD), 1)
        width = count * WORD
        # One item of the whole width is copied as quickly as one word.
        items = np.ndarray(len(self.text) - width, f"V{width}", self.text, strides=1)
        return items[self.starts].view(np.uint64).reshape(-1, count)

    def _cut(self, words: Words) -> Words:
        masks = _masks(words.shape[1])
        if self.lengths.min() == self.lengths.max():
            words[:, -1] &= masks[self.lengths[0], -1]
        else:
            words &= masks.take(self.lengths, 0)
        return words


@cache
def _masks(count: int) -> Words:
    """Row n keeps n bytes."""
    return (np.tri(count * WORD + 1, count * WORD, -1, np.uint8) * 0xFF).view(np.uint64)
