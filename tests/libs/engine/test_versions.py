"""A later version of a rulebook holds from its instant, and leaves earlier values alone."""

from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.baskets import day, run, small
from tests.support.logs import adopt, cents, clock, entries, listed, prices
from truemark.engine import pipeline
from truemark.engine.log import RulebookVersion
from truemark.engine.rulebook import from_json, to_json
from truemark.engine.rulebook.document import succession_faults

CAPPED = {"supply": "circulating", "mean_of_closes": 1, "cap": "0.5", "floor": None}


def second(ticker, time, **changes):
    return RulebookVersion(to_json(small(ticker, version=2, **changes)), time)


def test_a_new_cap_binds_at_the_first_rebalance_under_it():
    outcome = run(
        "HODL5", [second("HODL5", day(20), weighting=CAPPED), prices(day(32), A=20)], until=32
    )
    assert [outcome.weights(place)["A"] for place in (0, 1)] == [Decimal("0.6"), Decimal("0.5")]
    assert outcome.values[-1] == 150
    assert [close.rulebook_version for close in outcome.closes] == [1] * 5 + [2] * 13


@pytest.mark.parametrize("ticks", [False, True])
def test_a_chained_index_pays_each_fee_for_its_own_minutes(ticks):
    later = second("LYCI", day(16, "06:00"), level={"yearly_fee": "0.9"})
    outcome = run("LYCI", [later], until=17, ticks=ticks, level={"yearly_fee": "0.1"})
    old, new = (1 - Fraction(fee) / 525_600 for fee in ("0.1", "0.9"))
    # The value at 06:00 is the first under the new fee.
    exact = 100 * old ** (1440 + 359) * new ** (1440 - 359)
    assert abs(Fraction(outcome.on(day(17)).unrounded) - exact) < Fraction(1, 10**30)
    assert outcome.on(day(17)).level == cents(exact)


def test_a_version_cannot_reach_back_before_its_place_in_the_log():
    outcome = run("HODL5", [clock(day(18)), second("HODL5", day(10))], until=18)
    assert [close.rulebook_version for close in outcome.closes] == [1, 1, 1, 2]


def test_a_version_can_end_the_index():
    assert len(run("HODL5", [second("HODL5", day(16), end="2024-01-17")], until=25).closes) == 3


def test_each_version_reaches_the_record_once_and_only_as_it_takes_effect():
    bodies = [adopt(small("HODL5")), second("HODL5", day(17)), listed(day(15), A=(10, 6))]
    frames = pipeline.run(
        entries([*bodies, *(clock(day(number, "01:00")) for number in range(15, 19))])
    )
    assert [[from_json(each).version for each in f.levels.rulebooks] for f in frames] == [
        [1],
        [],
        [2],
        [],
    ]


def test_a_version_that_the_state_cannot_follow_is_refused():
    euros = small("HODL5", version=2, currency="EUR")
    assert succession_faults(small("HODL5"), euros) == ["currency cannot change"]
    assert succession_faults(euros, euros) == ["version must be above 2"]
    assert {close.rulebook_version for close in run("HODL5", [adopt(euros)], until=17).closes} == {
        1
    }
