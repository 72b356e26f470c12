"""The map over forked processes."""

import os
import signal

import pytest

from truemark.backtesting.columnar.workers import forked_map


def test_results_come_in_order_up_to_the_first_error():
    with forked_map(lambda number: 12 // number, [1, 2, 3, 4, 6, 0, 12]) as results:
        assert [next(results) for _ in range(5)] == [12, 6, 4, 3, 2]
        with pytest.raises(ZeroDivisionError):
            next(results)


def test_the_share_of_a_killed_worker_is_done_all_the_same():
    parent = os.getpid()

    def square(number):
        if number == 3 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return number * number

    with forked_map(square, range(20)) as results:
        assert list(results) == [number * number for number in range(20)]


def test_workers_with_work_left_end_with_the_map():
    with forked_map(lambda _: (os.getpid(), bytes(2**20)), range(100)) as results:
        worker, _ = next(results)
        assert worker != os.getpid()
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)
