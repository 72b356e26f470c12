"""Arithmetic on columns of words, against Python's integers."""

import random

import numpy as np
import pytest

from truemark.backtesting.columnar.numbers import as_integers, multiplied, summed

WIDTHS = [1, 16, 31, 32, 33, 48, 63, 64]


def column(numbers):
    return [(1, np.array(numbers, np.uint64))]


def sums_of(terms, groups, count):
    return as_integers(summed(terms, np.array(groups), count), np.arange(count))


@pytest.mark.parametrize("bits", WIDTHS)
@pytest.mark.parametrize("other_bits", WIDTHS)
def test_sums_of_products_are_exact_at_any_width(bits, other_bits):
    rng = random.Random(bits * other_bits)
    left, right = (
        [2**width - 1, *(rng.getrandbits(width) for _ in range(99))] for width in (bits, other_bits)
    )
    groups, expected = [rng.randrange(3) for _ in left], [0] * 4
    for group, one, other in zip(groups, left, right, strict=True):
        expected[group] += one * other
    assert sums_of(multiplied(column(left), column(right)), groups, 4) == expected


@pytest.mark.parametrize("excess", [-1, 0, 1])
@pytest.mark.parametrize("count", [2, 3, 1000])
def test_a_sum_at_the_limit_of_a_word_does_not_wrap(count, excess):
    numbers = [2**32 - 1] * (count - 1)
    numbers.append(2**64 + excess - sum(numbers))
    assert sums_of(column(numbers), [0] * count, 1) == [2**64 + excess]
