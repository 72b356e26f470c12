"""The LCX fixings: the window's hour, its grace, and days without a price."""

import pytest

from tests.support.logs import Outcome, adopt, at, book, clock, entries, event, play, rate, trade
from truemark.engine import pipeline
from truemark.engine.clock import Mode
from truemark.engine.inputs import Coverage, TradeBatch
from truemark.engine.instants import DAY, HOUR, MINUTE, SECOND

BRP = book("BRP-USD", "2024-01-15")
CLOSE = at("2024-01-15 15:00")
INSIDE = CLOSE - MINUTE


def daily(*values):
    return [trade(INSIDE + n * DAY, value) for n, value in enumerate(values) if value]


@pytest.mark.parametrize(
    ("saturday", "hours"), [("2024-03-30", (15, 14, 14)), ("2024-10-26", (14, 15, 15))]
)
def test_the_window_follows_the_civil_clock(saturday, hours):
    # Each trade's price is its UTC hour.
    trades = [trade(at(saturday) + n * HOUR, n % 24) for n in range(72)]
    outcome = play(book("BRP-USD", saturday), trades, at(saturday) + 3 * DAY)
    assert [(close.time - at(saturday), close.level) for close in outcome.closes] == [
        (day * DAY + hour * HOUR, hour - 1) for day, hour in enumerate(hours)
    ]


@pytest.mark.parametrize(
    ("arrival", "level", "omitted"), [(MINUTE - 1, 20, []), (MINUTE, 10, [("late", 1)])]
)
def test_a_trade_counts_until_the_retrieval_time(arrival, level, omitted):
    bodies = [trade(INSIDE, 10), clock(CLOSE + arrival), trade(INSIDE, 20, 5)]
    outcome = play(BRP, bodies, CLOSE + HOUR)
    assert (outcome.values, outcome.omitted) == ([level], omitted)


def test_bad_and_repeated_trades_are_left_out_and_counted():
    bodies = [
        *(trade(INSIDE, 10, 2, trade_id="1"), trade(INSIDE, 10, 2, trade_id="1")),
        trade(INSIDE, 99, 9, trade_id="1"),
        *(trade(INSIDE, 20), trade(INSIDE, 20)),
        *(trade(INSIDE, 0, 9), trade(INSIDE, 5, -1)),
    ]
    outcome = play(BRP, bodies, CLOSE)
    assert outcome.values == [15]
    assert dict(outcome.omitted) == {"conflicting": 1, "not_positive": 2, "repeated": 1}


def test_only_the_pair_itself_on_a_listed_venue_counts():
    bodies = [
        rate("2024-01-12", "EUR/USD", 2),
        *(trade(INSIDE, 50, 9), trade(INSIDE, 60, 9, "gemini", quote="EUR")),
        *(trade(INSIDE, 70, 9, base="ETH", quote="EUR"), trade(INSIDE, "10.005", quote="EUR")),
    ]
    assert str(play(book("BRP-EUR", "2024-01-15"), bodies, CLOSE).values[0]) == "10.01"


def test_an_empty_hour_carries_the_previous_fixing_or_is_unavailable():
    outcome = play(BRP, daily(None, 10, None, None, 12), CLOSE + 4 * DAY)
    assert outcome.values == [None, 10, 10, 10, 12]
    assert outcome.statuses == ["unavailable", "ok", "carried", "carried", "ok"]
    assert outcome.closes[3].note.endswith("the value of 2024-01-16T15:00:00Z")


@pytest.mark.parametrize("first", [None, 10])
def test_a_withheld_fixing_is_never_carried(first):
    bodies = [*daily(first, 99), event("withhold", INSIDE + DAY)]
    assert play(BRP, bodies, CLOSE + 2 * DAY).values == [first, None, first]


def test_a_withholding_that_misses_its_close_does_not_take_the_next():
    bodies = [*daily(10, 11), clock(CLOSE + 5 * MINUTE), event("withhold", CLOSE)]
    outcome = play(BRP, bodies, CLOSE + DAY)
    assert outcome.values == [10, 11]
    assert "2024-01-15T15:00:00Z was past" in outcome.said


def test_a_frozen_fixing_repeats_the_last():
    bodies = [*daily(10, 11, 12), event("freeze", CLOSE + 1), event("unfreeze", CLOSE + 2 * DAY)]
    outcome = play(BRP, bodies, CLOSE + 2 * DAY)
    assert (outcome.values, outcome.statuses) == ([10, 10, 12], ["ok", "frozen", "ok"])


def test_a_change_of_venues_holds_from_its_time():
    others = [trade(INSIDE + n * DAY, 50, venue="new") for n in range(2)]
    bodies = [*daily(10, 11), *others, event("venues", CLOSE + 1, venues=["new"])]
    assert play(BRP, bodies, CLOSE + DAY).values == [10, 50]


def test_live_each_listed_venue_says_whether_its_feed_had_the_whole_window():
    spans = {
        "kraken": [(CLOSE - HOUR, INSIDE), (INSIDE, CLOSE)],
        "gemini": [(CLOSE - HOUR, INSIDE), (INSIDE + SECOND, CLOSE)],
        "coinbase": [(CLOSE - DAY, CLOSE)],
    }
    coverage = [Coverage(venue, "BTC", "USD", *span) for venue in spans for span in spans[venue]]
    outcome = play(BRP, [*daily(10), TradeBatch([], coverage)], CLOSE, mode=Mode.LIVE)
    complete = {part.venue: part.complete for part in outcome.closes[0].holdings[0].venues}
    assert complete == {"bitfinex": False, "coinbase": True, "gemini": False, "kraken": True}


def test_a_fixing_adopted_in_mid_window_is_not_made_from_part_of_it():
    early = [trade(CLOSE - 50 * MINUTE, 10), trade(CLOSE - 40 * MINUTE, 20)]
    bodies = [*early, clock(CLOSE - 10 * MINUTE), adopt(BRP), *daily(60, 61)]
    outcome = Outcome(pipeline.run(entries([*bodies, clock(CLOSE + DAY + MINUTE)])))
    assert outcome.values == [None, 61]
