"""Exact arithmetic on columns of integers that may not fit in words."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from operator import or_

import numpy as np

from truemark.kernel.arrays import Flags, Integers, Longs, Words

# A column of integers that is the sum of these columns, each times its weight.
Terms = list[tuple[int, Words]]

_LIMIT = 2**64
_HALF = 32
_SHIFT, _LOW_HALF = np.uint64(_HALF), np.uint64(2**_HALF - 1)


def where_positive(terms: Terms) -> Flags:
    return reduce(or_, (words > 0 for _, words in terms))


def as_longs(terms: Terms, rows: Integers) -> Longs:
    """Arithmetic on these is slow, so a term's zeros are passed over."""
    (unit, least), *others = sorted(terms, key=lambda term: term[0])
    longs = least.take(rows).astype(np.object_)
    if unit > 1:
        longs *= unit
    for weight, words in others:
        picked = words.take(rows)
        filled = np.flatnonzero(picked > 0)
        longs[filled] += picked.take(filled).astype(np.object_) * weight
    return longs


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
    """The total of each group, which must have fewer than 2 ** 32 rows."""

    def totals(words: Words) -> Words:
        sums = np.zeros(count, np.uint64)
        np.add.at(sums, groups, words)
        return sums

    found: Terms = []
    for weight, words in terms:
        sums = totals(words)
        if int(words.max()) * len(words) >= _LIMIT:
            # The sums may have wrapped. Those of the halves cannot, and one gives the other.
            highs = totals(words >> _SHIFT)
            if int(highs.max()) + len(words) >= 1 << _HALF:
                sums -= highs << _SHIFT
                found.append((weight << _HALF, highs))
        found.append((weight, sums))
    return found
