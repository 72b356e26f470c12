"""Work in a second process: its items, its errors, and its end."""

import os
import signal
from itertools import repeat

import pytest

from truemark.errors import InputError
from truemark.forking import ProcessLostError, forked, listening


def test_all_items_come_in_order():
    with forked(lambda: range(5000)) as items:
        assert list(items) == list(range(5000))


def test_an_error_follows_the_items_before_it_and_says_where_it_was():
    def refusing():
        yield None
        raise InputError("no")

    with forked(refusing) as items:
        assert next(items) is None
        with pytest.raises(InputError) as caught:
            next(items)
    assert str(caught.value) == "no"
    assert "in refusing" in caught.value.__notes__[0]


@pytest.mark.parametrize("size", [1, 2**22])
def test_a_killed_process_never_passes_for_the_end_of_the_items(size):
    with forked(lambda: repeat((os.getpid(), bytes(size)))) as items:
        os.kill(next(items)[0], signal.SIGKILL)
        with pytest.raises(ProcessLostError):
            list(items)


def test_a_process_with_items_unread_is_ended():
    with forked(lambda: repeat(os.getpid())) as items:
        child = next(items)
    with pytest.raises(ChildProcessError):
        os.waitpid(child, os.WNOHANG)


def test_a_listening_process_answers_what_it_is_told():
    with listening(lambda told: (told() * 2 for _ in range(2))) as (tell, answers):
        tell(21)
        assert next(answers) == 42
        tell(bytes(2**20))
        assert list(answers) == [bytes(2**21)]
        # It has ended, and there is nobody to tell.
        tell(bytes(2**20))
