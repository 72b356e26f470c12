"""The buffer, the cap and floor, and short baskets."""

from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.logs import VENDOR, at, book, listed, observed, play, prices, top
from truemark.engine.decimals import exact
from truemark.engine.instants import DAY
from truemark.engine.selection.review import select
from truemark.engine.weightings.base import Candidate
from truemark.engine.weightings.capitalisation import Capitalisation, cap_and_floor

START = at("2024-01-15 16:00")


def launched(ticker, bodies, **changes):
    rulebook = book(ticker, "2024-01-15", price=VENDOR, eligibility={}, **changes)
    return play(rulebook, bodies, START)


@pytest.mark.parametrize(
    ("ticker", "incumbents", "members"),
    [
        ("BL10M-U", "", "ABCDEFGHIJ"),
        ("BL10M-U", "LM", "ABCDEFGHIL"),
        ("BL10M-U", "JKL", "ABCDEFGHJK"),
        ("BL5M-U", "GH", "ABCDG"),
        ("HODL5", "EFG", "ABCEF"),
    ],
)
def test_the_buffer_favours_incumbents(ticker, incumbents, members):
    rule = book(ticker, "2024-01-15").selection
    assert "".join(select(rule, "ABCDEFGHIJKLM", incumbents)) == members


def test_a_rebalance_keeps_an_incumbent_in_the_buffer():
    first = listed("2024-01-30", **{a: (10 - n, 1) for n, a in enumerate("ABCDEFG")})
    rulebook = book("BL5M-U", "2024-01-30", price=VENDOR)
    outcome = play(rulebook, [first, prices("2024-01-31", F="7.5", G="7.4", D=1)], "2024-02-02")
    assert set(outcome.units()) == set("ABCDE")


def test_ranking_ties_go_by_asset_id():
    outcome = launched("BL5M-U", [listed(START, B=(2, 3), A=(3, 2))], selection=top(1))
    assert list(outcome.units()) == ["A"]


@pytest.mark.parametrize(
    ("percent", "capped_pay", "expected"),
    [
        # The cap doubles the others, to 30, 19 and 1. The floor then leaves the rest 97 of 99.
        (["75", "15", "9.5", "0.5"], True, ["4850/99", "2910/99", "1843/99", "3"]),
        (["75", "15", "9.5", "0.5"], False, ["50", "1410/49", "893/49", "3"]),
        # Paying for the last one's floor pushes the third under it.
        (["48", "48", "3", "1"], True, ["47", "47", "3", "3"]),
    ],
)
def test_cap_then_floor(percent, capped_pay, expected):
    weights = {n: Fraction(each) / 100 for n, each in enumerate(percent)}
    found = cap_and_floor(
        weights, Fraction(1, 2), Fraction(3, 100), capped_pay_for_floor=capped_pay
    )
    assert [100 * weight for weight in found.values()] == list(map(Fraction, expected))


def test_capping_repeats():
    weights = {"A": Fraction("0.6"), "B": Fraction("0.3"), "C": Fraction("0.1")}
    found = cap_and_floor(weights, Fraction("0.4"), Fraction(0))
    assert list(found.values()) == [Fraction("0.4"), Fraction("0.4"), Fraction("0.2")]


@given(
    st.lists(st.integers(1, 10**30) | st.integers(1, 5), min_size=1, max_size=10),
    st.integers(10, 100),
    st.integers(0, 10),
    st.booleans(),
)
def test_capping_ends_within_cap_and_floor_or_is_flagged(sizes, cap, floor, capped_pay):
    cap, floor, one = Decimal(cap) / 100, Decimal(floor) / 100, Decimal(1)
    rule = Capitalisation(cap=cap, floor=floor, capped_pay_for_floor=capped_pay, factor_places=18)
    members = [Candidate(str(n), one, one, Decimal(s), Decimal(s)) for n, s in enumerate(sizes)]
    found, flags = exact(rule.targets)(members)
    weights = [Fraction(target.weight) for target in found]
    assert abs(sum(weights) - 1) < 1e-90
    assert all(target.units > 0 for target in found)
    assert bool(flags) == (cap * len(sizes) < 1)
    if flags:
        assert all(abs(weight * len(sizes) - 1) < 1e-90 for weight in weights)
    else:
        assert floor <= min(weights) <= max(weights) <= cap


def test_hodl5_weighs_by_ten_business_closes_and_holds_circulating_supply():
    # A is 1 on the ten business days from 2 January but for 11 on the last, so its mean is 2.
    weekend = [prices("2024-01-13", A=999), prices("2024-01-15", A=11)]
    bodies = [prices("2024-01-01", A=999, B=1, C=1), prices("2024-01-02", A=1), *weekend]
    bodies += [listed(START - DAY // 2, A=(11, 10), B=(1, 30), C=(1, 20))]
    bodies += [observed("supply_2050", "2024-01-01", A=20, B=30, C=30)]
    outcome = launched("HODL5", bodies)
    assert [verdict.weight * 10 for verdict in outcome.reviews[0].verdicts] == [4, 3, 3]
    # Weight over mean price × supply is 0.02, 0.01 and 0.015, so the factors are 1, 0.5 and 0.75.
    assert outcome.units() == {"A": 10, "B": 15, "C": 15}
    assert outcome.closes[0].divisor == Decimal("1.4")


def test_a_short_basket_is_scaled_up_and_flagged():
    outcome = launched("BESTKRYP", [listed("2024-01-15", A=(19, 9), B=(1, 2), C=(1, 1))])
    assert outcome.units() == {
        "A": Decimal("2.70270270"),
        "B": Decimal("24.32432432"),
        "C": Decimal("24.32432432"),
    }
    assert outcome.compositions[0].flags == ["short basket: 3 of 10 members"]


@pytest.mark.parametrize(("equal", "weights"), [("value", [0.5, 0.5]), ("coins", [0.75, 0.25])])
def test_equal_weights_are_of_value_or_of_coins(equal, weights):
    outcome = launched("BL5E-U", [listed(START, A=(3, 9), B=(1, 1))], weighting={"of": equal})
    assert list(outcome.weights().values()) == weights
