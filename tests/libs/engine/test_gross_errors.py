"""Gross errors in trades, quotes and vendor prices. The factor is the built-in rulebooks' 4."""

from decimal import Decimal
from itertools import chain
from random import Random

import pytest

from tests.libs.audit.books import Books
from tests.support import logs
from tests.support.baskets import day, run, small
from tests.support.logs import at, quote, trade
from truemark.audit.verification import verify
from truemark.engine import pipeline
from truemark.engine.instants import MINUTE, SECOND, rfc3339
from truemark.engine.pricing.pricer import GuardedPricer
from truemark.engine.results import LevelFlag, Status

NOON = at("2024-01-15 12:00")
VENUES = ("a", "b", "c", "d", "e")
METHODS = ("vwap-median", "last-trade-average", "mid-average", "partitioned-median")


def fixing(method, **price):
    """BTC's price every 20 s from noon."""
    windows = {"window": "20s", "partitions": 2} if method == "partitioned-median" else {}
    price = {"method": method, "venues": "all", "every": "20s"} | windows | price
    changes = {"launch": rfc3339(NOON + 20 * SECOND), "schedule": {"tick": "20s"}}
    return logs.book("BRP-USD", "2024-01-15", ticker="T", price=price, **changes)


def printed(method, time, price, venue, size=1):
    if method == "mid-average":
        return quote(time, price, price, venue)
    return trade(time, price, size, venue)


def log_of(method, windows, *directives, **price):
    """Each window gives its venues' prices, and None where a venue is silent."""
    bodies = [logs.adopt(fixing(method, **price)), *directives]
    for number, prices in enumerate(windows):
        start = NOON + number * 20 * SECOND
        rows = zip(prices, VENUES, strict=False)
        bodies += (printed(method, start + 5 * SECOND, p, venue) for p, venue in rows if p)
        bodies.append(logs.clock(start + 21 * SECOND, ticks=True))
    return logs.entries(bodies)


def levels_of(method, windows, *directives, **price):
    return logs.Outcome(pipeline.run(log_of(method, windows, *directives, **price))).levels


def values(levels):
    return [each.level for each in levels]


def errors_in(level):
    (holding,) = level.holdings
    parts = (*holding.venues, *holding.unpriced)
    return [(p.venue, each.price, each.reference) for p in parts for each in p.gross_errors]


every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_one_venue_of_five_is_left_out_however_long_it_stays(method):
    levels = levels_of(method, [[100] * 5] + [[100, 100, 100, 100, 100_000]] * 30 + [[100] * 5])
    assert set(values(levels)) == {100}
    assert [each.flags for each in levels] == [[]] + [[LevelFlag.GUARDED]] * 30 + [[]]
    assert errors_in(levels[1]) == [("e", 100_000, 100)]
    assert {each.status for each in levels} == {Status.OK}


@every_method
def test_one_venue_of_two_is_held_to_the_previous_price(method):
    levels = levels_of(method, [[100, 100]] + [[100, 100_000]] * 30)
    assert set(values(levels)) == {100}
    assert errors_in(levels[-1])[-1] == ("b", 100_000, 100)


@pytest.mark.parametrize(("price", "mean"), [(400, 200), (25, 75), ("400.01", 100), ("24.99", 100)])
def test_exactly_the_factor_counts(price, mean):
    assert values(levels_of("mid-average", [[100, 100, price]])) == [mean]


def test_without_a_previous_price_there_is_no_reference():
    assert values(levels_of("vwap-median", [[100, 1000]])) == [550]


@every_method
@pytest.mark.parametrize("venues", [2, 3])
def test_a_crash_on_two_venues_is_followed_at_once(method, venues):
    levels = levels_of(method, [[100] * venues, [2] * venues])
    assert values(levels) == [100, 2]
    assert levels[1].flags == []


def test_two_venues_that_agree_count_against_three():
    assert values(levels_of("mid-average", [[100, 100, 100, 10, 11]])) == [Decimal("64.2")]


def test_a_venue_that_sides_with_the_reference_bears_nobody_out():
    assert values(levels_of("mid-average", [[100, 100], [120, 450]])) == [100, 120]


@every_method
def test_a_lone_venue_is_followed_after_five_minutes(method):
    # Its first price of 10 is at 12:00:25, so the one at 12:05:25 is the first to count.
    levels = levels_of(method, [[100]] + [[10]] * 17)
    assert values(levels) == [100] * 16 + [10] * 2
    assert [bool(each.flags) for each in levels] == [False] + [True] * 16 + [False]
    assert errors_in(levels[1]) == [("a", 10, 100)]
    departure = levels[16].holdings[0].venues[0].departure
    assert (departure.since, departure.reference) == (NOON + 25 * SECOND, 100)


@pytest.mark.parametrize("between", [[100], [10_000], [10, 100]])
def test_the_five_minutes_begin_again_if_it_moves_or_another_is_heard(between):
    levels = levels_of("vwap-median", [[100]] + [[10]] * 9 + [between] + [[10]] * 16)
    assert values(levels) == [100] * 26 + [10]


def test_a_single_trade_is_not_followed_for_growing_old():
    assert set(values(levels_of("last-trade-average", [[100], [100_000]] + [[]] * 30))) == {100}


def test_a_lone_venue_is_followed_past_two_that_have_fallen_silent():
    levels = levels_of("last-trade-average", [[100] * 3] + [[10]] * 16)
    # It has traded 17 coins. The others' one coin each counts 0.8 after five minutes.
    assert values(levels)[-2:] == [100, logs.cents((17 * 10 + 160) / Decimal("18.6"))]


@pytest.mark.parametrize(
    ("method", "level"), [("vwap-median", 103), ("last-trade-average", 104)], ids=str
)
@pytest.mark.parametrize("busy", [1, 50])
def test_the_venues_other_trades_count(method, level, busy):
    """A busy second is summed up, and must still show its lowest and highest price."""
    second = NOON + 25 * SECOND
    sound = [trade(second + n, 102, venue="a") for n in range(busy)]
    sound += [trade(second + 200 + n, 104, venue="a") for n in range(busy)]
    wrong = [trade(second + 100, "0.1", venue="a"), trade(second + 300, 9000, venue="a")]
    bodies = [trade(NOON + SECOND, 100, venue="a"), *sound, *wrong]
    outcome = logs.play(fixing(method), bodies, NOON + 40 * SECOND, ticks=True)
    assert values(outcome.levels) == [100, level]


def test_a_quote_with_one_wild_side_is_left_out():
    bodies = [quote(NOON + SECOND, 99, 101, venue) for venue in "abc"]
    bodies.append(quote(NOON + SECOND, "0.01", 101, "d"))
    (level,) = logs.play(fixing("mid-average"), bodies, NOON + 20 * SECOND, ticks=True).levels
    assert (level.level, errors_in(level)) == (100, [("d", Decimal("0.01"), 100)])


def test_a_redenomination_is_no_move():
    split = logs.event("redenomination", NOON + 22 * SECOND, "BTC", ratio=1000)
    levels = levels_of("vwap-median", [[100], ["0.1"], [100]], split)
    assert values(levels) == [100, Decimal("0.1"), Decimal("0.1")]
    assert errors_in(levels[2]) == [("a", 100, Decimal("0.1"))]


def test_the_previous_price_outlasts_a_change_of_feeds():
    entries = log_of("vwap-median", [[100] * 3, [100] * 3, [100, 100_000, 100]])
    bodies = [entry.body for entry in entries[1:]]
    bodies.insert(-4, logs.event("exclude_feed", NOON + 41 * SECOND, venues=["c"]))
    assert values(logs.Outcome(pipeline.run(logs.entries(bodies))).levels) == [100] * 3


def hour_of(date, prices, venue):
    """A trade in each of a fixing's twelve partitions."""
    start = at(f"2024-01-{date} 14:02")
    return [trade(start + n * 5 * MINUTE, p, 1, venue) for n, p in enumerate(prices) if p]


def brp(bodies, until=15):
    return logs.play(logs.book("BRP-USD", "2024-01-15"), bodies, f"2024-01-{until} 15:00")


def test_one_trade_does_not_move_brp_usd():
    hours = [hour_of(15, [14_000] * 11, venue) for venue in ("kraken", "gemini", "coinbase")]
    wrong = trade("2024-01-15 14:58", 14_000_000, "0.001", "kraken")
    (close,) = brp([*chain(*hours), wrong]).closes
    assert (close.level, errors_in(close)) == (14_000, [("kraken", 14_000_000, 14_000)])


@pytest.mark.parametrize("venues", [["kraken"], ["kraken", "gemini", "coinbase"]])
@pytest.mark.parametrize("before", [3, 9])
def test_a_crash_in_a_fixings_hour_is_followed_and_the_trades_before_it_count(venues, before):
    hours = [hour_of(15, [120] * 12, venue) for venue in venues]
    hours += [hour_of(16, [120] * before + [12] * (12 - before), venue) for venue in venues]
    assert brp(chain(*hours), 16).values == [120, (before * 120 + (12 - before) * 12) // 12]


@pytest.mark.parametrize("venues", [["kraken"], ["kraken", "gemini"]])
def test_a_price_that_drifts_across_the_limit_is_not_cut_off_there(venues):
    hours = [hour_of(15, [120] * 12, venue) for venue in venues]
    hours += [hour_of(16, range(25, 37), venue) for venue in venues]
    assert brp(chain(*hours), 16).values == [120, Decimal("30.5")]


def test_a_lone_venues_one_trade_is_left_out_of_an_hour_that_it_has_otherwise_stayed():
    hours = [*hour_of(15, [120] * 12, "kraken"), *hour_of(16, [150] * 11 + [500], "kraken")]
    assert brp(hours, 16).values == [120, 150]


def test_a_fixing_with_nothing_but_an_error_is_carried_and_says_why(tmp_path):
    bodies = [*hour_of(15, [100], "kraken"), *hour_of(16, [100_000], "kraken")]
    rulebook = logs.book("BRP-USD", "2024-01-15")
    log = logs.entries([logs.adopt(rulebook), *bodies, logs.clock("2024-01-16 15:01")])
    books = Books(tmp_path, log)
    carried = books.levels[-1]
    assert (carried.level, carried.status, carried.flags) == (100, "carried", ["guarded"])
    assert errors_in(carried) == [("kraken", 100_000, 100)]
    assert verify(books.evidence("BRP-USD", carried.time)).level == carried


@pytest.mark.parametrize(
    ("ticker", "method", "venues"),
    [("HODL5", "last-trade-average", VENUES), ("BL5M-U", "vwap-median", VENUES[:2])],
)
def test_a_baskets_close_is_unmoved_by_a_venue_that_prints_a_thousandfold(ticker, method, venues):
    bodies = [logs.supplies(day(15), A=6, B=8)]
    for date, venue in ((date, venue) for date in (15, 16) for venue in venues):
        scale = 1000 if (date, venue) == (16, "b") else 1
        for asset, price in (("A", 10), ("B", 5)):
            bodies.append(trade(day(date, "16:00") - SECOND, price * scale, 1, venue, base=asset))
    rulebook = small(ticker, price={"method": method, "venues": "all"})
    outcome = logs.play(rulebook, bodies, day(16, "16:00"))
    assert outcome.values == [100, 100]
    assert [each.flags for each in outcome.closes] == [[], [LevelFlag.GUARDED]]


def test_a_vendors_jump_is_used_and_flagged_while_it_stands(tmp_path):
    moves = [logs.prices(day(16), A=50), logs.prices(day(17), A=51), logs.prices(day(18), A=204)]
    outcome = run("HODL5", moves, 18)
    assert outcome.values == [100, 6 * 50 + 40, 6 * 51 + 40, 6 * 204 + 40]
    assert [bool(each.flags) for each in outcome.closes] == [False, True, False, False]
    opening = logs.listed(day(15), A=(10, 6), B=(5, 8))
    bodies = [logs.adopt(small("HODL5")), opening, *moves, logs.clock(day(19))]
    explained = verify(Books(tmp_path, logs.entries(bodies)).evidence("HODL5", day(16, "16:00")))
    (section,) = (s for s in explained.explanation().sections if s.title == "Gross errors")
    assert section.rows == [("A", "vendor", "2024-01-16T00:00:00Z", "50", "10")]


def test_a_vendors_redenominated_price_is_no_jump():
    split = [logs.event("redenomination", day(16), "A", ratio=10), logs.prices(day(16), A=1)]
    assert [(each.level, each.flags) for each in run("HODL5", split, 16).closes] == [(100, [])] * 2


def stormy(dice):
    """Venues that are silent, right, or away for a while, and a price that sometimes crashes."""
    count, price, states, windows = dice.randint(1, 4), Decimal(1000), [1] * 4, []
    for _ in range(70):
        price *= dice.choice([1] * 30 + [Decimal("0.1"), 10])
        states = [dice.choice([state] * 25 + [0, 0, 1, 1, 50]) for state in states]
        windows.append([price * state * dice.choice([1, 1, 1, 0]) for state in states[:count]])
    return windows


@every_method
@pytest.mark.parametrize("seed", range(4))
def test_skipping_sound_stretches_and_cutting_the_log_change_nothing(method, seed, monkeypatch):
    dice = Random(f"{method} {seed}")
    entries = log_of(method, stormy(dice), min_venues=dice.choice([1, 1, 2]))
    each_window = logs.Outcome(pipeline.run(entries)).levels
    few = [e.body for e in entries[1:-1] if e.kind != "clock" or dice.random() < 0.05]
    at_once = logs.entries([*few, entries[-1].body])
    assert logs.Outcome(pipeline.run(at_once)).levels == each_window
    monkeypatch.setattr(GuardedPricer, "_is_sound", lambda _, first, last: last < NOON - MINUTE)
    assert logs.Outcome(pipeline.run(entries)).levels == each_window


@every_method
def test_every_guarded_level_verifies(method, tmp_path):
    dice = Random(method)
    windows = [[100], *[[10]] * 17, [10, 10, 10], *[[1]] * 16, *stormy(dice)[:30]]
    books = Books(tmp_path, log_of(method, windows), segment=500)
    for level in books.levels:
        assert verify(books.evidence("T", level.time)).level == level
    assert sum(bool(level.flags) for level in books.levels) > 30
