"""The five price methods and their guards, each read through a fixing with 18 places."""

from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.logs import at, book, clock, event, play, prices, quote, trade
from truemark.engine.instants import DAY, MINUTE, SECOND
from truemark.engine.price_methods.partitioned_median import weighted_median

CLOSE = at("2024-01-15 15:00")
JUST = CLOSE - SECOND


def fix(method, bodies, until=CLOSE, **parameters):
    price = {"method": method} | ({} if method == "vendor" else {"venues": "all"}) | parameters
    rulebook = book("BRP-USD", "2024-01-15", price=price, level={"places": 18})
    return play(rulebook, bodies, until)


def price(method, bodies, **parameters):
    return fix(method, bodies, **parameters).on(CLOSE).level


def each_venue(method, values):
    if method == "mid-average":
        return [quote(JUST, value, value, f"v{n}") for n, value in enumerate(values)]
    return [trade(JUST, value, venue=f"v{n}") for n, value in enumerate(values)]


@pytest.mark.parametrize(
    ("sizes", "median"),
    [
        (["0.1", "0.2", "0.3"], 25),
        (["0.1", "0.2", "0.299999999999999999999999999999"], 20),
        (["0.1", "0.2", "0.300000000000000000000000000001"], 30),
        (["0.3", "0.1", "0.2"], 15),
    ],
)
def test_a_weighted_median_at_exactly_half_is_the_mean_of_two_prices(sizes, median):
    trades = [trade(JUST, 10 * n, size, f"v{n}") for n, size in enumerate(sizes, 1)]
    assert price("partitioned-median", trades) == median


def test_a_tie_at_the_first_trade_can_be_read_the_other_way():
    trades = [trade(JUST, 10), trade(JUST, 20)]
    assert price("partitioned-median", trades, first_trade_tie="first") == 10


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 4)), min_size=1, max_size=8))
def test_a_weighted_median_is_the_plain_median_of_its_single_coins(trades):
    coins = sorted(value for value, size in trades for _ in range(size))
    expected = Fraction(coins[(len(coins) - 1) // 2] + coins[len(coins) // 2], 2)
    assert weighted_median((Decimal(v), Decimal(size) / 10) for v, size in trades) == expected


def test_partitions_include_their_start_and_empty_ones_are_left_out():
    start = CLOSE - 60 * MINUTE
    trades = [
        trade(start - 1, 1000, 99),
        trade(start, 10, 3),
        trade(start + 5 * MINUTE - 1, 11),
        trade(start + 5 * MINUTE, 20),
        trade(CLOSE - 1, 60),
        trade(CLOSE, 1000, 99),
    ]
    (holding,) = fix("partitioned-median", trades).on(CLOSE).holdings
    assert holding.price == (10 + 20 + 60) / 3
    assert [partition.trades for partition in holding.partitions] == [2, 1, *[0] * 9, 1]


def test_vwap_median_takes_each_venues_last_twenty_seconds():
    start = CLOSE - 20 * SECOND
    trades = [
        *(trade(start, 10, 3, "a"), trade(CLOSE - 1, 14, 1, "a"), trade(CLOSE, 99, 9, "a")),
        *(trade(JUST, 12, 1, "b"), trade(JUST, 5, 1, "c"), trade(JUST, 40, 1, "d")),
        trade(start - 1, 99, 9, "e"),
    ]
    assert price("vwap-median", trades) == Decimal(11 + 12) / 2


@pytest.mark.parametrize(("windows", "status"), [(15, "ok"), (16, "stale")])
def test_a_windows_price_stands_and_is_stale_after_five_minutes(windows, status):
    end = CLOSE - windows * 20 * SECOND
    close = fix("vwap-median", [trade(end - SECOND, 7)]).on(CLOSE)
    assert (close.level, close.status, close.holdings[0].priced) == (7, status, end)


def test_mid_average_leaves_out_crossed_and_old_quotes():
    quotes = [
        *(quote(JUST, 1, 3, "a"), quote(CLOSE, 9, 11, "a"), quote(CLOSE + 1, 90, 91, "a")),
        quote(CLOSE - 5 * MINUTE, 12, 12, "b"),
        quote(CLOSE - 5 * MINUTE - 1, 50, 52, "c"),
        *(quote(CLOSE - MINUTE, 70, 72, "d"), quote(JUST, 72, 70, "d")),
    ]
    assert price("mid-average", quotes) == (10 + 12) / 2


@pytest.mark.parametrize(
    ("mids", "mean"), [([100, 150], 125), ([100, 100, "110.3"], 100), ([93, 100, 110], 101)]
)
def test_lycis_guard_needs_three_venues_and_over_ten_percent(mids, mean):
    guard = book("LYCI", "2024-01-15").price
    options = {"outlier_guard": guard.outlier_guard, "outlier_min_venues": guard.outlier_min_venues}
    assert price("mid-average", each_venue("mid-average", mids), **options) == mean


@pytest.mark.parametrize(
    ("minutes", "at_the_limit", "past_it"),
    [(5, "1", ".8"), (10, ".8", ".6"), (15, ".6", ".4"), (20, ".4", ".2"), (25, ".2", ".01")],
)
def test_last_trade_average_weighs_by_volume_and_age(minutes, at_the_limit, past_it):
    for older, factor in ((0, Fraction(at_the_limit)), (1, Fraction(past_it))):
        trades = [
            *(trade(CLOSE - DAY - 1, 1, 99, "a"), trade(CLOSE - DAY, 1, 2, "a")),
            *(trade(JUST, 10, 1, "a"), trade(CLOSE, 99, 99, "a")),
            trade(CLOSE - minutes * MINUTE - older, 20, 5, "b"),
        ]
        expected = (10 * 3 + 20 * 5 * factor) / (3 + 5 * factor)
        found = Fraction(price("last-trade-average", trades))
        assert abs(found - expected) <= Fraction(1, 2 * 10**18)


@pytest.mark.parametrize(("ids", "last"), [(("10", "9"), 10), (("9", "10"), 20), (("", ""), 17.5)])
def test_of_simultaneous_trades_the_last_has_the_highest_id_or_is_their_vwap(ids, last):
    trades = [trade(JUST, 10, 1, trade_id=ids[0]), trade(JUST, 20, 3, trade_id=ids[1])]
    assert price("last-trade-average", trades) == last


@pytest.mark.parametrize(("older", "status"), [(0, "ok"), (1, "stale")])
def test_a_vendors_latest_positive_price_stands_for_26_hours(older, status):
    rows = [prices(CLOSE - 26 * 60 * MINUTE - older, BTC=7), prices(JUST, BTC=0)]
    close = fix("vendor", [*rows, prices(CLOSE + 1, BTC=9)]).on(CLOSE)
    assert (close.level, close.status) == (7, status)


@pytest.mark.parametrize(("last", "stands"), [("2.5e-18", "3e-18"), ("4e-19", "7")])
def test_a_vendors_price_has_18_places_and_is_none_if_that_leaves_nothing(last, stands):
    rows = [prices(JUST - 2, BTC=6), prices(JUST - 1, BTC=7), prices(JUST, BTC=last)]
    outcome = fix("vendor", rows)
    assert [point.price for point in outcome.points] == outcome.values == [Decimal(stands)]


def test_a_late_vendor_row_counts_from_its_place_in_the_log():
    bodies = [prices(CLOSE - DAY, BTC=7), clock(CLOSE), prices(JUST, BTC=9)]
    assert fix("vendor", bodies, CLOSE + DAY).values == [7, 9]


@pytest.mark.parametrize(
    "method", ["partitioned-median", "vwap-median", "mid-average", "last-trade-average"]
)
class TestEveryVenueMethod:
    def test_keeps_a_tiny_price_exactly(self, method):
        assert price(method, each_venue(method, ["0.000000012345"])) == Decimal("1.2345e-8")

    def test_rounds_to_18_places_halves_up(self, method):
        assert price(method, each_venue(method, ["2e-18", "3e-18"])) == Decimal("3e-18")

    def test_can_drop_an_outlier(self, method):
        venues = each_venue(method, [100, 102, 150])
        assert price(method, venues, outlier_guard="0.1") == 101
        assert price(method, venues) > 101

    def test_counts_venues_after_dropping_outliers(self, method):
        venues = each_venue(method, [100, 100, 150])
        assert price(method, venues, min_venues=3) is not None
        assert price(method, venues, min_venues=3, outlier_guard="0.1") is None

    def test_follows_the_dated_roster(self, method):
        roster = [
            {"venue": "v0", "until": "2024-01-15"},
            {"venue": "v1", "since": "2024-01-15"},
            {"venue": "v2", "since": "2024-01-16"},
        ]
        assert price(method, each_venue(method, [1, 2, 4, 8]), venues=roster) == 2

    def test_never_mixes_old_coins_with_new(self, method):
        old = quote if method == "mid-average" else trade
        change = event("redenomination", JUST, "BTC", ratio=1000)
        bodies = [change, old(JUST - 1, 5000, 5000, "old"), *each_venue(method, [6])]
        assert price(method, bodies) == 6


def test_a_quote_for_a_minute_that_has_closed_is_counted_as_late():
    bodies = [quote(JUST - 1, 5, 5), clock(CLOSE + SECOND), quote(JUST, 9, 9), quote(JUST, 0, 9)]
    outcome = fix("mid-average", bodies, CLOSE + MINUTE)
    assert (outcome.values, outcome.omitted) == ([5], [("late", 1), ("not_positive", 1)])
