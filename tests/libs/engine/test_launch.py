"""Launching live, joining a running log, and taking a running index over."""

from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.baskets import day, run, small
from tests.support.logs import (
    Outcome,
    adopt,
    cents,
    clock,
    entries,
    event,
    listed,
    play,
    prices,
    supplies,
)
from truemark.engine import pipeline
from truemark.engine.clock import Mode
from truemark.engine.instants import MINUTE, SECOND

HELD = {"as_of": "2024-01-15T20:00:00Z", "units": {"A": 6, "B": 8}}
# Each stood at 50 at the prices 10 and 5.
STATES = {
    "HODL5": HELD | {"divisor": 2},
    "BESTKRYP": HELD | {"units": {"A": 3, "B": 4}},
    "LYCI": HELD | {"level": 50, "prices": {"A": 10, "B": 5}},
}
every_formula = pytest.mark.parametrize("ticker", STATES)


def taken_over(ticker, bodies, until=18, state=None, launch="2024-01-17T20:00:00Z", **changes):
    takeover = STATES.get(ticker, {}) | (state or {})
    changes = ({"rebalance": None} if ticker == "LYCI" else {}) | changes
    return run(ticker, bodies, until, takeover=takeover, launch=launch, **changes)


def test_live_an_index_tries_each_minute_and_says_why_it_waits():
    rulebook = small("LYCI", launch="2024-01-15T09:00:00Z")
    bodies = [listed(day(15, "09:01:30"), A=(10, 6))]
    outcome = play(rulebook, bodies, day(15, "09:03"), ticks=True, mode=Mode.LIVE)
    assert [level.level for level in outcome.levels] == [None, None, 100, 100]
    assert outcome.levels[1].note == "not launched: there is no market data yet"
    assert not outcome.closes


def test_a_withholding_ahead_of_a_launch_is_for_the_close():
    bodies = [event("withhold", day(15, "08:00"))]
    outcome = run("HODL5", bodies, 16, launch="2024-01-15T09:00:00Z")
    assert outcome.values == [None, 100]


def test_an_index_that_joins_a_running_log_has_the_prices_that_stand():
    bodies = [adopt(small("HODL5")), listed(day(15), A=(10, 6)), clock(day(16, "09:00"))]
    bodies += [adopt(small("BL5M-U")), clock(day(16, "09:00") + MINUTE, ticks=True)]
    levels = Outcome(pipeline.run(entries(bodies))).levels
    first = next(level for level in levels if level.ticker == "BL5M-U")
    assert (first.time - day(16, "09:00"), first.level, first.is_close) == (20 * SECOND, 100, False)


@every_formula
def test_a_takeover_carries_on_from_the_state(ticker):
    assert taken_over(ticker, [prices(day(16), A=20)]).values == [80]


@pytest.mark.parametrize(
    ("ticker", "fee", "kept"),
    [
        ("BL5M-U", "0.025", (1 + Fraction("0.025") / 365) ** -3),
        ("LYCI", "0.0145", (1 - Fraction("0.0145") / 525_600) ** (52 * 60)),
    ],
)
def test_a_takeover_owes_the_fee_since_its_state(ticker, fee, kept):
    state = STATES["HODL5"] if ticker == "BL5M-U" else None
    outcome = taken_over(ticker, [], state=state, level={"yearly_fee": fee, "places": 12})
    assert abs(Fraction(outcome.values[0]) - 50 * kept) < 1e-12


@every_formula
def test_a_takeover_catches_up_with_a_redenomination_since_its_state(ticker):
    bodies = [event("redenomination", day(16), "A", ratio=1000), prices(day(17), A="0.02")]
    assert taken_over(ticker, bodies).values == [80]


@every_formula
def test_a_takeover_catches_up_only_with_events_since_its_state(ticker):
    bodies = [event("deletion", day(15, "20:00"), "A"), event("replacement", day(16), "B", "C")]
    assert set(taken_over(ticker, bodies).units()) == {"A", "C"}


@pytest.mark.parametrize(("time", "level"), [(day(15), "48.5"), (day(16), "47")])
def test_a_takeovers_adjustment_stands_until_a_later_one(time, level):
    bodies = [event("adjustment", time, amount=3, ticker="BESTKRYP")]
    assert taken_over("BESTKRYP", bodies, state={"adjustment": "1.5"}).values == [Decimal(level)]


def test_a_takeover_after_the_review_still_rebalances():
    state = {"as_of": "2024-01-26T16:00:00Z"}
    outcome = taken_over("HODL5", [supplies(day(20), C=30)], 31, state, launch=None)
    assert (outcome.compositions[-1].time, set(outcome.units())) == (day(31, "16:00"), {"A", "C"})


@pytest.mark.parametrize("launch", [None, "2024-02-02T12:00:00Z"])
def test_a_takeover_does_not_repeat_a_random_rebalance_that_its_state_includes(launch):
    state = STATES["HODL5"] | {"as_of": "2024-02-01T16:00:00Z"}
    outcome = taken_over("BL5M-U", [supplies(day(20), C=30)], 33, state, launch)
    assert (outcome.units(), outcome.values) == ({"A": 6, "B": 8}, [cents(50)])


@pytest.mark.parametrize(
    ("ticker", "state", "launch", "why"),
    [
        ("HODL5", {"units": {"Q": 1}}, None, "no price for Q"),
        ("HODL5", {}, "2024-02-01T00:00:00Z", "from before the rebalance of 2024-01-31T16:00:00Z"),
        ("LYCI", {"units": {"P": 1}, "prices": {"P": 1}}, None, "no supply for P"),
    ],
)
def test_a_takeover_that_cannot_be_right_does_not_launch(ticker, state, launch, why):
    outcome = taken_over(ticker, [prices(day(15), P=1)], 32, state, launch)
    assert set(outcome.values) == {None}
    assert why in outcome.closes[-1].note
