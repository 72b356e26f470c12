"""Gross errors in a supply, closes that are held for their size, and the flags of a level."""

from decimal import Decimal

import pytest

from tests.libs.engine.test_restating import outcome, restated, then
from tests.support import logs
from tests.support.baskets import day, run, small
from tests.support.logs import adopt, clock, event, listed, prices, supplies
from truemark.engine.instants import HOUR, MINUTE, SECOND
from truemark.engine.log import Corrections
from truemark.engine.results import Status

NOON = day(16, "12:00")
# B's supply is 8, and is reported as 8,000 ten seconds before a tick.
JUMP = [supplies(NOON - MINUTE, B=8), supplies(NOON - 10 * SECOND, B=8000)]


def doubled(time):
    """The level if B doubles: 140 on 8 coins of it, and nearly 200 on 8,000."""
    return prices(time, B=10)


def test_a_glitch_of_forty_seconds_leaves_no_trace_in_a_chained_level():
    back = supplies(NOON + 30 * SECOND, B=8)
    found = run("LYCI", [*JUMP, back, doubled(NOON + MINUTE)], 17, ticks=True)
    assert found.values[-1] == 140
    assert [each.time for each in found.levels if each.flags] == [NOON + MINUTE]
    assert [(each.kind, each.time) for each in found.notices] == [("supply_held", NOON)]
    unguarded = run("LYCI", [*JUMP, back, doubled(NOON + MINUTE)], 17, guards=logs.NO_GUARDS)
    assert unguarded.values[-1] == Decimal("199.85")


@pytest.mark.parametrize(
    ("more", "moves", "level"),
    [
        ([], NOON + 23 * HOUR, 140),
        # It has stood for a day.
        ([], NOON + 25 * HOUR, "199.85"),
        ([event("release_supply", NOON + HOUR, "B")], NOON + 2 * HOUR, "199.85"),
        ([event("release_supply", NOON - HOUR, "B")], NOON + 2 * HOUR, 140),
        # Another wrong value has to stand for a day of its own.
        ([supplies(NOON + 12 * HOUR, B=800_000)], NOON + 25 * HOUR, 140),
        # Within the factor of the last good value, it has returned: 60 + 120 goes to 60 + 240.
        ([supplies(NOON + HOUR, B=24)], NOON + 2 * HOUR, "166.67"),
    ],
)
def test_a_hold_ends_on_a_return_a_release_or_after_a_day(more, moves, level):
    assert run("LYCI", [*JUMP, *more, doubled(moves)], 19).values[-1] == Decimal(level)


@pytest.mark.parametrize("hours", [1, 7, 500])
def test_a_hold_does_not_depend_on_the_pace_of_the_clock(hours):
    rows = [(NOON + n * HOUR, supplies(NOON + n * HOUR, B=8000 + n)) for n in range(1, 20)]
    bodies = [*JUMP, doubled(NOON + 22 * HOUR)]
    for number, (time, row) in enumerate(rows, 1):
        bodies += [row, *([clock(time)] if number % hours == 0 else [])]
    assert run("LYCI", bodies, 19).values[-1] == 140


def test_a_move_between_daily_observations_or_of_exactly_the_factor_is_followed():
    daily = [supplies(day(16), B=8000), doubled(NOON)]
    assert run("LYCI", daily, 17).values[-1] == Decimal("199.85")
    # 60 + 160 goes to 60 + 320.
    fourfold = [JUMP[0], supplies(NOON, B=32), doubled(NOON + HOUR)]
    assert run("LYCI", fourfold, 17).values[-1] == Decimal("172.73")


@pytest.mark.parametrize("reported", [NOON, NOON + HOUR])
def test_a_redenomination_is_no_move_even_if_the_source_is_late(reported):
    split = event("redenomination", NOON, "B", ratio=1000)
    rows = [supplies(reported - MINUTE, B=8), supplies(reported, B=8000)]
    found = run("LYCI", [split, *rows, prices(NOON + 2 * HOUR, B="0.01")], 17)
    assert (found.values[-1], found.notices) == (140, [])


def test_a_review_takes_the_last_good_supply_and_says_so():
    review = day(25, "16:00")
    glitch = [supplies(review - HOUR, C=10), supplies(review - MINUTE, C=10_000)]
    found = run("HODL5", glitch, 32)
    assert found.units() == {"A": 6, "B": 8}
    assert found.reviews[-1].flags == ["the supply of C is held at its last good value"]


def test_a_correction_of_the_glitch_ends_the_hold():
    opening = adopt(small("LYCI")), listed(day(15), A=(10, 6), B=(5, 8))
    log = logs.entries([*opening, *JUMP, clock(NOON + 2 * HOUR)])
    fixed = restated(log, Corrections(market=supplies(NOON - 10 * SECOND, B=9).series))
    found = outcome(then(fixed, doubled(NOON + 3 * HOUR), clock(day(17, "01:00"))))
    # 60 + 45 goes to 60 + 90.
    assert (found.values[-1], found.closes[-1].flags) == (Decimal("142.86"), [])


def test_flags_tell_of_an_override_and_of_a_short_basket():
    override = event("override_price", day(16), "A", amount=1), event("release_price", day(17), "A")
    found = run("BESTKRYP", [*override, event("deletion", day(18), "B")], 18)
    assert [each.flags for each in found.closes] == [[], ["overridden"], [], ["short_basket"]]


# The closes are 100, 100, 160 and then 160 or 106.
HOLDING = small("HODL5", guards={"close_move": "0.2"})
LEAP = [adopt(HOLDING), listed(day(15), A=(10, 6), B=(5, 8)), prices(day(17), A=20), clock(day(18))]
RELEASE = event("release_close", day(18), ticker="HODL5")


def closes(entries):
    return [(each.level, each.revision) for each in outcome(entries).closes][2:]


def test_a_close_that_moved_too_far_is_held_until_it_is_released():
    held = outcome(logs.entries(LEAP)).closes[-1]
    assert (held.status, held.flags, held.holdings) == (Status.UNAVAILABLE, ["guarded"], [])
    assert held.note == "held: it moved by over 20%, and waits to be released"
    # The next close is measured from the last one that was published.
    assert closes(logs.entries([*LEAP, clock(day(19))])) == [(None, 0), (None, 0)]
    assert closes(logs.entries([*LEAP, prices(day(18), A=11), clock(day(19))]))[-1] == (106, 0)
    found = outcome(logs.entries([*LEAP, RELEASE, clock(day(19))])).closes[3:]
    assert [(c.time, c.level, c.flags, c.revision, c.sequence) for c in found] == [
        (day(17, "16:00"), 160, ["guarded"], 1, 4),
        (day(18, "16:00"), 160, [], 0, 5),
    ]


def test_a_daily_fixing_is_released_at_once_and_a_redenomination_is_no_move():
    fixing = logs.book("BRP-USD", "2024-01-15", guards={"close_move": "0.2"})
    trades = [logs.trade(day(n, "14:30"), price) for n, price in ((15, 100), (16, 10), (17, 15))]
    log = [
        adopt(fixing),
        event("redenomination", day(16), "BTC", ratio=10),
        *trades,
        clock(day(18)),
    ]
    release = event("release_close", day(18), ticker="BRP-USD"), clock(day(18) + MINUTE)
    assert outcome(logs.entries([*log, *release])).values == [100, 10, None, 15]


def test_a_correction_publishes_a_held_close_and_an_unrelated_one_leaves_it_held():
    right = Corrections(market=prices(day(17), A=12).series)
    after = clock(day(18) + MINUTE), RELEASE, clock(day(19))
    assert closes(then(restated(logs.entries(LEAP), right), *after)) == [
        (None, 0),
        (112, 1),
        (112, 0),
    ]
    unrelated = Corrections(market=prices(day(17), C=3).series)
    assert closes(then(restated(logs.entries(LEAP), unrelated), *after))[:2] == [
        (None, 0),
        (160, 1),
    ]


def test_a_correction_of_a_released_close_takes_the_next_revision():
    log = logs.entries([*LEAP, RELEASE, clock(day(18) + MINUTE)])
    right = Corrections(market=prices(day(17), A=12).series)
    assert closes(restated(log, right)) == [(None, 0), (160, 1), (112, 2)]
