"""The kernel's worker processes."""

import os

import pytest

from truemark.kernel.workers import mapped
from truemark.readers.declining import DeclinedError


def test_results_come_in_order_up_to_the_first_error():
    with mapped(lambda number: 12 // number, [1, 2, 3, 4, 6, 0, 12]) as results:
        assert [next(results) for _ in range(5)] == [12, 6, 4, 3, 2]
        with pytest.raises(ZeroDivisionError):
            next(results)


def test_a_worker_that_dies_leaves_the_file_to_the_general_path():
    with mapped(os._exit, [1]) as results, pytest.raises(DeclinedError):
        next(results)
