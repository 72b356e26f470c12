"""Each criterion on either side of its limit, criteria without data, and sources of supply."""

from decimal import Decimal
from fractions import Fraction
from operator import ge, gt, le
from random import Random

import pytest

from tests.support.logs import (
    VENDOR,
    at,
    book,
    event,
    listed,
    observed,
    play,
    prices,
    supplies,
    tags,
    trade,
)
from truemark.engine.clock import Mode
from truemark.engine.inputs import Asset, AssetSet, Emission, Era, Tag, TagSet
from truemark.engine.instants import DAY, HOUR, MINUTE

MIDNIGHT = at("2024-01-15")
REVIEW = MIDNIGHT + 16 * HOUR
ON_VENUES = {"method": "vwap-median", "venues": ["x", "y"]}
BOTH = listed(REVIEW, A=(1, 100), B=(1, 100))


def review(criteria, bodies, price=VENDOR, mode=Mode.REPLAY, **changes):
    """Of an index that has only these criteria."""
    rulebook = book("BL5M-U", "2024-01-15", price=price, eligibility=criteria, **changes)
    return play(rulebook, bodies, REVIEW, mode=mode)


def volumes(*days):
    """A's and B's volume at each midnight, counting back."""
    return [observed("volume_24h", MIDNIGHT - n * DAY, A=a, B=b) for n, (a, b) in enumerate(days)]


def traded(asset, days_back, **sizes):
    time = MIDNIGHT - days_back * DAY
    return [trade(time, 1, size, venue, base=asset) for venue, size in sizes.items()]


def test_price_and_supply_must_be_under_a_week_old():
    old = REVIEW - 7 * DAY
    bodies = [listed(old + 1, A=(1, 1)), prices(old, B=1), supplies(old, C=1)]
    outcome = review({}, [*bodies, supplies(REVIEW, B=1), prices(REVIEW, C=1)])
    assert outcome.refused() == {"B": "no price in 7d", "C": "no supply in 7d"}


def test_tags_are_required_or_excluded_as_of_the_review():
    dated = [Tag("A", "good", since=REVIEW), Tag("A", "bad", until=REVIEW), Tag("C", "bad")]
    dated += [Tag("B", "good", since=REVIEW + 1), Tag("C", "good")]
    criteria = {"require_tags": ["good"], "exclude_tags": ["bad"]}
    outcome = review(criteria, [BOTH, listed(REVIEW, C=(1, 1)), TagSet(dated)])
    assert outcome.refused() == {"B": "not tagged good", "C": "tagged bad"}


@pytest.mark.parametrize(("exempt", "young"), [(True, "B"), (False, "BDE")])
def test_age_runs_from_the_first_observation_or_creation_or_a_parents(exempt, young):
    year = REVIEW - 365 * DAY
    bodies = [
        listed(REVIEW, **dict.fromkeys("ABCDE", (1, 1))),
        *(prices(year, A=1), prices(year + 1, B=1)),
        AssetSet([Asset("C", "C", created=year), Asset("D", "D", parent="C")]),
        event("fork", MIDNIGHT, "A", "E"),
    ]
    outcome = review({"age": {"at_least": "365d", "forks_exempt": exempt}}, bodies)
    assert "".join(outcome.refused()) == young


@pytest.mark.parametrize(
    ("limit", "refused"),
    [
        ({"at_least": 10}, ""),
        ({"above": 10}, "B"),
        ({"at_least": 1, "statistic": "minimum"}, "AB"),
    ],
)
def test_daily_volume_samples_each_midnight_and_counts_a_missing_day_as_zero(limit, refused):
    bodies = [
        *(BOTH, listed(REVIEW, C=(1, 1)), *volumes((21, 20))),
        observed("volume_24h", MIDNIGHT + 1, B=999),
        observed("volume_24h", MIDNIGHT - 3 * DAY, B=999),
        observed("volume_24h", MIDNIGHT - 3 * DAY + 1, A=10, B=999, C=99),
        observed("volume_24h", MIDNIGHT - 2 * DAY - HOUR, B=10),
        *(observed("volume_24h", MIDNIGHT - n * DAY, C=99) for n in range(2)),
    ]
    assert "".join(review({"daily_volume": {"days": 3} | limit}, bodies).refused()) == refused


def test_market_cap_is_a_mean_of_each_days_price_times_supply():
    days = [listed(MIDNIGHT, A=(1, 30), B=(1, 30)), listed(MIDNIGHT - DAY, A=(7, 10), B=(7, 9))]
    outcome = review({"market_cap": {"days": 2, "at_least": 50}}, [BOTH, *days])
    assert list(outcome.refused()) == ["B"]


def test_coins_traded_sums_volume_over_price_exactly():
    # A's thirds come to exactly 20 of its 100 coins.
    days = [prices(MIDNIGHT - n * DAY, A=3, B=3) for n in range(3)]
    bodies = [BOTH, *days, *volumes((20, 20), (20, 20), (20, 21))]
    assert list(review({"coins_traded": {"days": 3, "above": "0.2"}}, bodies).refused()) == ["A"]
    assert not review({"coins_traded": {"days": 3, "at_least": "0.2"}}, bodies).refused()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("bound", "passes"), [("above", gt), ("at_least", ge), ("at_most", le)])
def test_coins_traded_agrees_with_fractions(seed, bound, passes):
    dice, assets = Random(seed), "ABCDEFGHIJKL"
    days = [{a: (dice.randint(2, 9) * 3, dice.randint(2, 3)) for a in assets} for _ in range(3)]
    bodies = [listed(REVIEW, **dict.fromkeys(assets, (1, 100)))]
    for back, day in enumerate(days):
        bodies += (
            observed(field, MIDNIGHT - back * DAY, **{a: pair[n] for a, pair in day.items()})
            for n, field in enumerate(("volume_24h", "price"))
        )
    coins = {asset: sum(Fraction(*day[asset]) for day in days) for asset in assets}
    refused = review({"coins_traded": {"days": 3, bound: "0.18"}}, bodies).refused()
    assert list(refused) == [asset for asset in assets if not passes(coins[asset], 18)]


def test_an_asset_must_trade_against_a_named_currency():
    trades = [trade(MIDNIGHT, 1, base="A", quote="EUR"), trade(MIDNIGHT, 1, base="B", quote="JPY")]
    trades += [trade(MIDNIGHT - 2 * DAY - 1, 1, base="B"), trade(REVIEW, 1, base="B")]
    criteria = {"quote_currencies": {"days": 2, "any_of": ["USD", "EUR"]}}
    assert list(review(criteria, [BOTH, *trades]).refused()) == ["B"]


@pytest.mark.parametrize(
    ("criteria", "passing", "failing"),
    [
        ({"venue_count": {"days": 2, "at_least": 2}}, {"x": 1, "y": 1}, {"x": 1, "other": 1}),
        ({"selected_venue_share": {"days": 2, "at_least": "0.2"}}, {"other": 8}, {"other": 9}),
        ({"largest_venue_share": {"days": 2, "at_most": "0.9"}}, {"x": 8}, {"x": 9}),
    ],
)
def test_criteria_by_venue(criteria, passing, failing):
    bodies = [BOTH, *traded("A", 1, **passing), *traded("B", 1, **failing)]
    for asset in "AB":
        bodies += [*traded(asset, 2, x=1, y=1), *traded(asset, 0, x=99)]
    assert list(review(criteria, bodies, ON_VENUES).refused()) == ["B"]
    assert review(criteria, bodies).reviews[0].untested == list(criteria)


def test_all_volume_is_the_vendors_where_that_is_more():
    bodies = [BOTH, prices(MIDNIGHT, A=2, B=2), *volumes((20, 21))]
    bodies += [*traded("A", 1, x=2), *traded("B", 1, x=2)]
    criteria = {"selected_venue_share": {"days": 1, "at_least": "0.2"}}
    assert list(review(criteria, bodies, ON_VENUES).refused()) == ["B"]


NO_DATA = {"require_tags": ["good"], "daily_volume": {"days": 3, "above": 5}}


def test_a_criterion_without_data_is_reported_and_passes_everyone():
    outcome = review(NO_DATA, [BOTH])
    assert outcome.reviews[0].untested == ["require_tags: good", "daily_volume"]
    assert (outcome.values, outcome.refused()) == ([100], {})


def test_a_live_index_does_not_launch_until_it_waives_what_has_no_data():
    refusal = review(NO_DATA | {"waive": ["require_tags"]}, [BOTH], mode=Mode.LIVE).closes[0]
    assert (refusal.status, refusal.level) == ("unavailable", None)
    assert "no data for daily_volume," in refusal.note
    waived = NO_DATA | {"waive": ["require_tags", "daily_volume"]}
    assert review(waived, [BOTH], mode=Mode.LIVE).values == [100]


@pytest.mark.parametrize(("days", "refused"), [(2, ""), (3, "B")])
def test_a_waiver_ends_once_the_data_covers_the_period(days, refused):
    bodies = [BOTH, tags(good="AB"), *volumes(*[(9, 1)] * days)]
    assert "".join(review(NO_DATA | {"waive": ["daily_volume"]}, bodies).refused()) == refused


# Two coins a block, with 100 blocks to come before 2050.
MINED = AssetSet(
    [
        Asset(
            "A",
            "A",
            emission=Emission([Era(0, Decimal(2))], 60, 9, at("2050-01-01") - 100 * MINUTE),
        )
    ]
)
SOURCES = {"supply": 1, "utxo_supply": 2, "issued_supply": 3, "block_height": 1, "vendor_supply": 5}


@pytest.mark.parametrize("lapsed", range(5))
def test_supply_comes_from_the_first_fresh_source(lapsed):
    rows = [
        observed(field, REVIEW - (7 * DAY if n < lapsed else 6 * DAY - n), A=value)
        for n, (field, value) in enumerate(SOURCES.items())
    ]
    assert review({}, [MINED, prices(REVIEW, A=1), *rows]).units() == {"A": lapsed + 1}


def test_free_float_is_stated_or_supply_less_the_deduction_in_force():
    bodies = [
        *(BOTH, listed(REVIEW, C=(1, 100), D=(1, 100)), observed("free_float", MIDNIGHT, A=60)),
        observed("float_deduction", MIDNIGHT - 99 * DAY, A=1, B=30, D=100),
        observed("float_deduction", REVIEW + 1, B=99),
    ]
    outcome = review({}, bodies)
    assert outcome.units() == {"A": 60, "B": 70, "C": 100}
    assert outcome.refused() == {"D": "no free float"}


def test_the_2050_supply_is_stated_or_projected_or_the_asset_is_out():
    bodies = [MINED, BOTH, listed(REVIEW, C=(1, 1)), observed("supply_2050", MIDNIGHT, B=500)]
    outcome = review({}, bodies, selection={"rank_by": "2050"})
    ranked = [(verdict.asset, verdict.market_cap) for verdict in outcome.reviews[0].verdicts]
    assert ranked == [("B", 500), ("A", 2 * 110), ("C", None)]


@pytest.mark.parametrize(
    ("eras", "block_seconds"), [([(0, 1)], 0), ([(5, 1), (0, 2)], 60), ([(0, "NaN")], 60)]
)
def test_an_emission_that_could_stop_a_review_is_refused(eras, block_seconds):
    with pytest.raises(ValueError, match="block"):
        Emission([Era(height, Decimal(reward)) for height, reward in eras], block_seconds, 0, 0)
