"""Deviations, jumps, too few venues, silent and frozen feeds, and conflicting trades."""

from decimal import Decimal

import pytest

from tests.services.oversight.surveillance.scenes import (
    TICKING,
    findings,
    incidents,
    minute,
    quoted,
    spans,
)
from tests.support.logs import adopt, book, clock, entries, event, prices, trade
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import DAY, SECOND
from truemark.engine.pipeline import Pipeline
from truemark_oversight.surveillance.checks import Thresholds
from truemark_oversight.surveillance.stage import Surveillance


def beside_two(own, **options):
    """Venue c's prices, while a and b stay at 100."""
    steady = [100] * len(own)
    return incidents(TICKING, quoted(a=steady, b=steady, c=own), **options)


def test_a_venue_that_drifts_away_opens_one_case_after_five_minutes():
    (found,) = beside_two([100, 104, *[108] * 10, 104, 100])
    # It is over 7% from minute 2. At 104 it is not yet back within half of that.
    assert spans([found]) == [("venue_deviation", "c", minute(7), minute(13))]
    assert found.summary == "c's BTC/USD is +8.00% from the median of 3 venues"
    assert [row[:3] for row in found.evidence[0].rows] == [
        ["a", "100", "+0.00%"],
        ["b", "100", "+0.00%"],
        ["c", "108", "+8.00%"],
    ]


@pytest.mark.parametrize("own", [[104, *[107] * 10], [104, *[108] * 5, 104]])
def test_at_the_limit_or_for_a_short_while_is_no_deviation(own):
    assert beside_two(own) == []


def test_the_limit_is_a_setting():
    found = beside_two([103] * 6, watch_deviation=Decimal("0.02"))
    assert spans(found) == [("venue_deviation", "c", minute(5), None)]


def test_of_two_venues_neither_is_the_odd_one():
    assert incidents(TICKING, quoted(a=[100] * 10, b=[130] * 10)) == []


@pytest.mark.parametrize("restarts", [False, True])
def test_a_spike_that_keeps_coming_back_is_one_case_until_an_hour_of_calm(restarts):
    found = beside_two([*[100, 106] * 5, *[100] * 59, 106], restarts=restarts)
    assert spans(found) == [
        ("unconfirmed_jump", "c", minute(1), minute(9)),
        ("unconfirmed_jump", "c", minute(69), minute(69)),
    ]
    assert "jumped +6.00%, from 100 to 106" in found[0].summary


@pytest.mark.parametrize(("other", "cases"), [(103, 0), ("102.9", 1), (94, 1)])
def test_another_venue_confirms_a_jump_by_going_half_of_the_way(other, cases):
    found = incidents(TICKING, quoted(a=[100, other], c=[100, 106]), "unconfirmed_jump")
    assert sum(each.subject == "c" for each in found) == cases


def test_a_redenomination_is_neither_a_jump_nor_a_move():
    split = event("redenomination", minute(1), "BTC", ratio=10)
    assert incidents(TICKING, [split, *quoted(a=[100, 10], b=[100, 10])]) == []


def test_a_price_that_rests_on_one_venue():
    # b's quote of minute 0 counts up to minute 5.
    found = incidents(TICKING, quoted(a=[100] * 14, b=[100, *[None] * 12, 100]))
    assert spans(found) == [("too_few_venues", "BTC", minute(11), minute(13))]


def test_a_rulebook_that_names_one_venue_has_enough_with_it():
    price = {"method": "mid-average", "venues": ["a"]}
    schedule = {"close": "00:00:00", "timezone": "UTC", "tick": "1m"}
    alone = book("BRP-USD", "2024-03-01", schedule=schedule, price=price)
    assert incidents(alone, quoted(a=[100] * 10)) == []


def test_live_a_feed_is_silent_after_fifteen_minutes_even_if_all_are():
    gap = [100, *[None] * 20, 100, 100]
    found = incidents(TICKING, quoted(a=gap, b=gap), "silent_feed", mode=Mode.LIVE)
    assert spans(found) == [("silent_feed", venue, minute(16), minute(21)) for venue in "ab"]
    assert found[0].summary == "no trade or quote from a since 2024-03-01T00:00:00Z"


def test_live_a_listed_venue_that_never_speaks_is_silent():
    price = {"method": "mid-average", "venues": ["a", "b", "c"]}
    schedule = {"close": "00:00:00", "timezone": "UTC", "tick": "1m"}
    listed = book("BRP-USD", "2024-03-01", schedule=schedule, price=price)
    found = incidents(listed, quoted(a=[100] * 17, b=[100] * 17), mode=Mode.LIVE)
    assert spans(found) == [("silent_feed", "c", minute(15), None)]


def test_in_files_only_a_venue_that_was_regular_is_missed():
    found = beside_two([*[100] * 60, *[None] * 16])
    assert spans(found) == [("silent_feed", "c", minute(75), None)]
    assert beside_two([*[100] * 59, *[None] * 17]) == []


def test_a_feed_that_repeats_itself_while_the_others_move():
    rising = [1000 + number for number in range(20)]
    found = incidents(TICKING, quoted(a=rising, b=rising, c=[*[1000] * 17, *rising[17:]]))
    # Its fifteenth minute ends at 15, with the others at 1014. It moves in the one that ends at 18.
    assert spans(found) == [("frozen_feed", "c", minute(15), minute(18))]
    assert found[0].evidence[0].rows[1] == ["median of the others", "1000", "1014"]


def test_conflicting_copies_open_a_case_and_plain_repeats_do_not():
    copies = [("a", 100), ("a", 100), ("b", 100), ("b", 101), ("b", 102)]
    sent = [trade(minute(0), price, venue=venue, trade_id="7") for venue, price in copies]
    (found,) = incidents(TICKING, [*sent, clock(minute(1))], "conflicting_trades")
    assert (found.subject, found.evidence[0].rows) == ("b", [["conflicting", "2"]])


def test_a_vendor_price_away_from_the_composite():
    vendor = [prices(minute(n), BTC=price) for n, price in enumerate([105, *[106] * 7, 100])]
    (found,) = incidents(TICKING, [*vendor, *quoted(a=[100] * 9, b=[100] * 9)])
    assert spans([found]) == [("vendors_disagree", "BTC price", minute(6), minute(8))]
    assert "+6.00% from the venues' composite" in found.summary


def test_an_old_vendor_price_is_not_compared():
    assert incidents(TICKING, [prices(minute(0), BTC=200), *quoted(a=[100] * 9, b=[100] * 9)]) == []


def test_a_large_move_between_ticks():
    both = [100, 105, 105, 99]
    (found,) = incidents(TICKING, quoted(a=both, b=both))
    assert spans([found]) == [("large_move", "BRP-USD", minute(3), minute(3))]
    assert found.evidence[0].rows == [["BTC", "105", "99", "-5.71%"]]


def test_scores_are_the_same_through_restarts():
    log = list(quoted(a=[100] * 5, b=[101, None, 101, 101, 101], c=[98] * 5))
    *_, plain = findings([TICKING], log)
    *_, restarted = findings([TICKING], log, restarts=True)
    assert [(s.venue, s.minutes_heard) for s in plain.scores if s.minutes] == [
        ("a", 4),
        ("b", 3),
        ("c", 4),
    ]
    assert restarted == plain


def test_venues_that_are_gone_leave_no_state():
    stage, pipeline = Surveillance(Thresholds()), Pipeline()
    venues = {f"gone-{number}": [100 + 20 * number] * 8 for number in range(5)}
    later = [Clock(minute(0) + days * DAY + SECOND) for days in (20, 40)]
    held = []
    for position, entry in enumerate(entries([adopt(TICKING), *quoted(**venues), *later]), 1):
        stage.read(position, entry)
        if frames := pipeline.read(position, entry):
            stage.advance(frames.prices, frames.levels)
            held.append(b"gone-" in b"".join(stage.snapshot().values()))
    assert held == [True] * 9 + [False]


def test_gross_errors_open_one_case_for_as_long_as_they_come():
    (found,) = beside_two([100, 100_000, 100_000, 100], kind="gross_error")
    assert spans([found]) == [("gross_error", "c", minute(1), minute(3))]
    assert found.summary == "c had BTC/USD at 100000, against 100, which was left out"


def test_a_gross_error_that_leaves_no_price_opens_a_case_too():
    found = incidents(TICKING, quoted(a=[100, 1, 100]), "gross_error")
    assert spans(found) == [("gross_error", "a", minute(1), minute(2))]


def test_a_vendors_gross_move_opens_a_case():
    rulebook = book("BRP-USD", "2024-03-01", price={"method": "vendor"})
    moves = [prices(minute(0), BTC=100), prices(minute(1), BTC=20), clock(minute(2))]
    (found,) = incidents(rulebook, moves, "gross_error")
    assert found.summary == "the vendor had BTC/USD at 20, against 100 before, and it was used"
