"""Columns of plain decimals, as integers."""

from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import ior

import numpy as np
from numpy.typing import NDArray

from truemark.kernel.arrays import WORD, Flags, Shorts, Words
from truemark.kernel.cells import POINT, Cells
from truemark.kernel.marks import before_first, bits_of
from truemark.kernel.proviso import INTEGER_DIGITS, MOST_PLACES
from truemark.kernel.terms import Terms
from truemark.readers.declining import DeclinedError, provided

_WHOLE_DIGITS = INTEGER_DIGITS - MOST_PLACES
_BITS = 64


@dataclass(frozen=True)
class Numbers:
    # The numbers times 10 ** places.
    terms: Terms
    # The most that any has.
    places: int

    def keep(self, is_kept: Flags) -> None:
        """The others become zero."""
        if not is_kept.all():
            for _, term in self.terms:
                np.multiply(term, is_kept, out=term)


def read_numbers(cells: Cells) -> Numbers:
    """A negative number is read as zero."""
    # Signs are too rare to look for first.
    with suppress(DeclinedError):
        return _unsigned(cells)
    is_negative = cells.text.take(cells.starts) == ord("-")
    numbers = _unsigned(Cells(cells.text, cells.starts + is_negative, cells.lengths - is_negative))
    numbers.keep(~is_negative)
    return numbers


def values_of(digits: Words) -> Words:
    """The number in each word of eight digits. `digits` is used up."""
    provided(digits.view(np.uint8).max() <= 9, "plain digits")
    # One multiplication joins each pair of neighbours: two digits, then four, then eight.
    for half in (8, 16, 32):
        pairs: NDArray[np.unsignedinteger] = digits.view(f"u{2 * half // 8}")
        pairs *= (10 ** (half // 8) << half) + 1
        pairs >>= half
    return digits


def _unsigned(cells: Cells) -> Numbers:
    """Each is read at fixed distances from its point, so that like places line up."""
    provided(cells.lengths.max() <= INTEGER_DIGITS + len("."), "fewer digits")
    words = np.ascontiguousarray(cells.digits().T)
    # The digits before the point, and then the point with the digits after it.
    heads = _heads(words, cells.lengths)
    tails = cells.lengths - heads
    longest, places = int(heads.max()), max(int(tails.max()) - 1, 0)
    provided(heads.min() > 0 and not (tails == 1).any(), "digits on both sides of a point")
    provided(longest <= _WHOLE_DIGITS and places <= MOST_PLACES, "fewer digits")
    terms: Terms = []
    for skipped in reversed(range(0, places, WORD)):
        digits = _word_at(words, heads + (1 + skipped))
        if (spare := skipped + WORD - places) > 0:
            digits <<= 8 * spare
        terms.append((10 ** max(-spare, 0), values_of(digits)))
    for skipped in range(0, longest, WORD):
        digits = _word_at(words, heads - (skipped + WORD))
        terms.append((10 ** (places + skipped), values_of(digits)))
    return Numbers(_joined(terms, 10 ** (places + longest)), places)


def _heads(words: Words, lengths: Shorts) -> Shorts:
    heads = np.zeros_like(lengths)
    for number, word in enumerate(words):
        goes_on = (heads == number * WORD) & (heads < lengths)
        if goes_on.any():
            heads += before_first(bits_of(word.view(np.uint8), POINT)) * goes_on
    return np.minimum(heads, lengths)


def _word_at(words: Words, starts: Shorts) -> Words:
    """The eight bytes from each start, with zeros for those outside the words."""
    bits, parts = starts * 8, []
    least, most = int(bits.min()), int(bits.max())
    # A shift by 64 or more leaves nothing, and so does a negative one once it is unsigned.
    for first, word in zip(range(0, len(words) * _BITS, _BITS), words, strict=True):
        if least < first + _BITS and most >= first:
            parts.append(word >> (bits - first).view(np.uint16))
        if least < first and most > first - _BITS:
            parts.append(word << (first - bits).view(np.uint16))
    word_at: Words = reduce(ior, parts)
    return word_at


def _joined(terms: Terms, limit: int) -> Terms:
    """As few terms as fit in words. The weights rise, and the numbers are below `limit`."""
    joined = terms[:1]
    limits = [*(weight for weight, _ in terms), limit][2:]
    for (weight, term), below in zip(terms[1:], limits, strict=True):
        unit, total = joined[-1]
        if below // unit < 2**_BITS:
            term *= weight // unit
            total += term
        else:
            joined.append((weight, term))
    return joined
