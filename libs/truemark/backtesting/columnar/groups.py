"""Grouping and hashing the rows of a block by their keys."""

from collections.abc import Sequence

import numpy as np

from truemark.backtesting.columnar.cells import Integers, Words

_ODD = 0x9E3779B97F4A7C15
_FIRST_BITS = 13


def numbered(keys: Sequence[Words], salt: int = 1) -> tuple[Integers, Integers]:
    """Each row's group, counted from 0, and one row of each group.

    A key has one or more words for each row. Hashes only propose the groups: rows stay together
    only if all their words are equal.
    """
    count = len(keys[0])
    # Most files have few groups, and a small table is the quicker.
    bits = min(count.bit_length(), _FIRST_BITS + 2 * (salt - 1))
    slots, table = _slots(keys, salt, bits), np.full(2**bits, -1)
    table[slots] = np.arange(count)
    filled = np.flatnonzero(table >= 0)
    leading = table.take(filled)
    table[filled] = np.arange(len(filled))
    groups = table.take(slots)
    differs = np.zeros(count, np.bool_)
    for key in keys:
        expected = key.take(leading, 0).take(groups, 0)
        differs[np.flatnonzero(key != expected) // key.shape[1]] = True
    # Rows with the same keys fail together, and each round settles at least one of the rest.
    if len(others := np.flatnonzero(differs)):
        numbers, more = numbered([key.take(others, 0) for key in keys], salt + 1)
        groups[others] = numbers + len(leading)
        leading = np.append(leading, others.take(more))
    return groups, leading


def ranked(majors: Integers, minors: Integers) -> tuple[Integers, Integers, Integers]:
    """Each row's place among the distinct pairs in order, and those pairs. No minor is negative."""
    least, width = majors.min(), minors.max() + 1
    keys = majors - least
    keys *= width
    keys += minors
    if keys.max() < len(keys):
        table = np.bincount(keys)
        distinct = np.flatnonzero(table > 0)
        table[distinct] = np.arange(len(distinct))
        ranks = table.take(keys)
    else:
        distinct, ranks = np.unique(keys, return_inverse=True)
    return ranks, distinct // width + least, distinct % width


def _slots(keys: Sequence[Words], salt: int, bits: int) -> Integers:
    first, *rest = (word for key in keys for word in key.T)
    factor = pow(_ODD, salt, 2**64)
    hashes: Words = first * factor
    for word in rest:
        hashes += word
        hashes *= factor
    hashes >>= 64 - bits
    return hashes.view(np.int64)


def hashed(cells: Sequence[Words]) -> Words:
    """A hash of each row. Words of zeros change nothing, so it is the same in every block."""
    hashes = np.zeros(len(cells[0]), np.uint64)
    for number, words in enumerate(cells):
        for place, word in enumerate(words.T, 1):
            mixed = word * pow(_ODD, place * len(cells) + number, 2**64)
            for _ in range(2):
                mixed ^= mixed >> 32
                mixed *= _ODD
            hashes += mixed
    return hashes
