"""Finding the rows that have the same keys."""

import numpy as np
import pytest

from truemark.backtesting.columnar.groups import numbered, ranked


@pytest.mark.parametrize("values", [1, 3, 30, 1000])
def test_rows_share_a_number_only_if_they_share_every_word(values):
    rng = np.random.default_rng(values)
    keys = [rng.integers(0, values, (20_000, width), np.uint64) << 56 for width in (2, 1)]
    rows = np.hstack(keys)
    groups, leading = numbered(keys)
    assert (rows[leading][groups] == rows).all()
    assert len(leading) == len(set(map(tuple, rows.tolist())))


@pytest.mark.parametrize("span", [1, 20, 10**9])
def test_pairs_are_ranked_in_order_however_far_apart(span):
    rng = np.random.default_rng(span)
    majors, minors = rng.integers(-1, span, 500), rng.integers(0, 5, 500) * 2
    pairs = list(zip(majors.tolist(), minors.tolist(), strict=True))
    ranks, *columns = ranked(majors, minors)
    distinct = list(zip(*columns, strict=True))
    assert distinct == sorted(set(pairs))
    assert [distinct[rank] for rank in ranks] == pairs
