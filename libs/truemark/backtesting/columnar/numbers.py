"""Columns of decimals as scaled integers, and exact products and sums of them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import reduce
from itertools import product
from operator import iadd, ior, or_

import numpy as np
from numpy.typing import NDArray

from truemark.backtesting.columnar.cells import (
    POINT,
    WORD,
    WORD_BITS,
    Cells,
    Flags,
    Integers,
    NotPlainError,
    Shorts,
    Words,
    before_first,
    bits_of,
    expect,
)
from truemark.engine.decimals import plain, trimmed

# A price times a size then has at most 90 digits, and ten billion of those add up within the 100
# digits that the engine works with. So its sums are exact too, and equal to these.
MOST_WHOLE_DIGITS, MOST_PLACES = 18, 27

# A column of integers that may not fit in words: the sum of these columns, each times its weight.
Terms = list[tuple[int, Words]]

_LIMIT = 2**WORD_BITS
_HALF = WORD_BITS // 2
_SHIFT, _LOW_HALF = np.uint64(_HALF), np.uint64(2**_HALF - 1)
_SHORT = (
    f"numbers of at most {MOST_WHOLE_DIGITS} digits before the point and {MOST_PLACES} after it"
)
_WITH_EXPONENT = re.compile(rb"[0-9]+(\.[0-9]+)?[eE][+-]?[0-9]{1,2}")


def read_numbers(cells: Cells) -> Terms:
    """The numbers times 10 ** MOST_PLACES. A negative one is read as zero: neither counts."""
    expect(cells.lengths.max() <= len("-.") + MOST_WHOLE_DIGITS + MOST_PLACES, _SHORT)
    # Signs and exponents are too rare to look for first.
    with suppress(NotPlainError):
        return _read_plain(cells)
    is_negative = cells.text.take(cells.starts) == ord("-")
    unsigned = Cells(cells.text, cells.starts + is_negative, cells.lengths - is_negative)
    numbers = _read_plain(_without_exponents(unsigned))
    zero_unless(~is_negative, numbers)
    return numbers


def _without_exponents(cells: Cells) -> Cells:
    """The cells that have an exponent are written out one by one, after the block's text."""
    characters = cells.digits().view(np.uint8)
    strange = np.flatnonzero((characters > 9) & (characters != POINT))
    if not len(rows := np.unique(strange // characters.shape[1])):
        return cells
    texts = []
    for words in cells.only(rows).words():
        text = words.tobytes().rstrip(b"\0")
        expect(_WITH_EXPONENT.fullmatch(text), "a number")
        texts.append(plain(trimmed(Decimal(text.decode()))))
    added = Cells.of("".join(texts).encode(), np.array([len(text) for text in texts]))
    starts, lengths = cells.starts.copy(), cells.lengths.copy()
    starts[rows], lengths[rows] = len(cells.text) + added.starts, added.lengths
    return Cells(np.concatenate((cells.text, added.text)), starts, lengths)


def values_of(digits: Words) -> Words:
    """The number in each word of eight digits. `digits` is used up."""
    expect(digits.view(np.uint8).max() <= 9, "plain digits")
    # One multiplication joins each pair of neighbours: two digits, then four, then eight.
    for half in (8, 16, 32):
        pairs: NDArray[np.unsignedinteger] = digits.view(f"u{2 * half // 8}")
        pairs *= (10 ** (half // 8) << half) + 1
        pairs >>= half
    return digits


def _read_plain(cells: Cells) -> Terms:
    """Each number is read at fixed distances from its point, so that like places line up."""
    words = np.ascontiguousarray(cells.digits().T)
    # The digits before the point, and then the point with the digits after it.
    heads = _heads(words, cells.lengths)
    tails = cells.lengths - heads
    longest, places = int(heads.max()), max(int(tails.max()) - 1, 0)
    expect(heads.min() > 0 and not (tails == 1).any(), "digits on both sides of a point")
    expect(longest <= MOST_WHOLE_DIGITS and places <= MOST_PLACES, _SHORT)
    terms: Terms = []
    for skipped in reversed(range(0, places, WORD)):
        digits = _word_at(words, heads + (1 + skipped))
        if (spare := skipped + WORD - places) > 0:
            digits <<= 8 * spare
        terms.append((10 ** max(-spare, 0), values_of(digits)))
    for skipped in range(0, longest, WORD):
        digits = _word_at(words, heads - (skipped + WORD))
        terms.append((10 ** (places + skipped), values_of(digits)))
    scale = 10 ** (MOST_PLACES - places)
    return [(weight * scale, term) for weight, term in _joined(terms, 10 ** (places + longest))]


def _heads(words: Words, lengths: Shorts) -> Shorts:
    """How many characters come before each number's point, or before its end."""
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
    for first, word in zip(range(0, len(words) * WORD_BITS, WORD_BITS), words, strict=True):
        if least < first + WORD_BITS and most >= first:
            parts.append(word >> (bits - first).view(np.uint16))
        if least < first and most > first - WORD_BITS:
            parts.append(word << (first - bits).view(np.uint16))
    word_at: Words = reduce(ior, parts)
    return word_at


def _joined(terms: Terms, limit: int) -> Terms:
    """As few terms as fit in words. The weights rise, and the numbers are below `limit`."""
    joined = terms[:1]
    limits = [*(weight for weight, _ in terms), limit][2:]
    for (weight, term), below in zip(terms[1:], limits, strict=True):
        unit, total = joined[-1]
        if below // unit < 2**WORD_BITS:
            term *= weight // unit
            total += term
        else:
            joined.append((weight, term))
    return joined


def are_positive(terms: Terms) -> Flags:
    return reduce(or_, (words > 0 for _, words in terms))


def zero_unless(is_kept: Flags, terms: Terms) -> None:
    if not is_kept.all():
        for _, words in terms:
            np.multiply(words, is_kept, out=words)


def multiplied(left: Terms, right: Terms) -> Terms:
    return [
        term
        for (weight, words), (other_weight, others) in product(left, right)
        for term in _products(weight * other_weight, words, others)
    ]


def _products(weight: int, words: Words, others: Words) -> Iterator[tuple[int, Words]]:
    """The greater factor is split until the product fits."""
    most, other_most = int(words.max()), int(others.max())
    if most * other_most < _LIMIT:
        yield weight, words * others
    elif most < other_most:
        yield from _products(weight, others, words)
    else:
        yield from _products(weight, words & _LOW_HALF, others)
        yield from _products(weight << _HALF, words >> _SHIFT, others)


def summed(terms: Terms, groups: Integers, count: int) -> Terms:
    """The total of each of `count` groups. There must be fewer than 2 ** 32 rows."""

    def totals(words: Words) -> Words:
        sums = np.zeros(count, np.uint64)
        np.add.at(sums, groups, words)
        return sums

    found: Terms = []
    for weight, words in terms:
        sums = totals(words)
        if int(words.max()) * len(words) >= _LIMIT:
            # The sums may have wrapped. Those of the high halves cannot, and they show by how much.
            highs = totals(words >> _SHIFT)
            if int(highs.max()) + len(words) >= 1 << _HALF:
                sums -= highs << _SHIFT
                found.append((weight << _HALF, highs))
        found.append((weight, sums))
    return found


def summed_together(columns: Sequence[Terms], groups: Sequence[Integers], count: int) -> Terms:
    """The same over several columns, each with its own rows' groups."""
    by_weight = defaultdict(list)
    for terms, rows in zip(columns, groups, strict=True):
        for weight, words in terms:
            by_weight[weight].append((words, rows))
    found: Terms = []
    for weight, parts in by_weight.items():
        all_words, all_groups = map(np.concatenate, zip(*parts, strict=True))
        found += summed([(weight, all_words)], all_groups, count)
    return found


def as_integers(terms: Terms, rows: Integers, unit: int = 1) -> list[int]:
    """These rows as Python's own integers, which have no limit. `unit` divides every weight."""
    parts = (words.take(rows).astype(object) * (weight // unit) for weight, words in terms)
    integers: list[int] = reduce(iadd, parts).tolist()
    return integers
