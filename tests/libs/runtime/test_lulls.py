import asyncio
import time

import pytest

from truemark.engine.instants import DAY, SECOND
from truemark.engine.log import Clock, Mode, Stamp
from truemark.runtime.lulls import RUSH, give_way, is_between_ticks, stretched


def stamp(since, until):
    return Stamp("log", Mode.LIVE, 2, 1, DAY + since * SECOND, Clock(DAY + until * SECOND))


def test_a_snapshot_falls_a_second_after_a_tick_is_answered():
    assert [n for n in range(1, 21) if is_between_ticks(stamp(n - 1, n))] == [2, 7, 12, 17]


def test_a_clock_that_moves_five_seconds_or_more_never_puts_a_snapshot_off():
    assert all(is_between_ticks(stamp(n, n + step)) for n in range(5) for step in (5, 6, 3600))


@pytest.mark.parametrize(
    ("wanted", "waited"), [(0.25, 0.25), (0.495, 0.6), (0.55, 0.6), (0.7, 0.7), (1.5, 1.6)]
)
def test_a_wait_from_half_past_ends_outside_the_rush(monkeypatch, wanted, waited):
    monkeypatch.setattr(time, "time_ns", lambda: DAY + SECOND // 2)
    assert stretched(wanted) == pytest.approx(waited)


async def test_only_a_fresh_clock_entry_is_given_way_to():
    now = time.time_ns()
    fresh, old = (asyncio.create_task(give_way(clock)) for clock in (now + DAY, now - RUSH))
    await asyncio.sleep(0)
    assert old.done()
    assert not fresh.done()
    await fresh
