"""Schedules, against dates counted on a calendar, and the committed random instant."""

from datetime import date
from hashlib import sha256

import pytest

from tests.support.logs import VENDOR, at, book, clock, event, listed, play
from truemark.engine.instants import DAY, HOUR, SECOND
from truemark.engine.plan import Plan
from truemark.engine.rebalance_rules.base import Rebalance


def times(ticker, **changes):
    return Plan(book(ticker, "2020-01-01", **changes)).schedule


@pytest.mark.parametrize(
    ("after", "review", "effect"),
    [
        # Ascension Day, then a weekend.
        ("2023-05-01", "2023-05-19 12:00", "2023-05-23 12:00"),
        # A Saturday, then Whit Monday.
        ("2024-05-01", "2024-05-21 12:00", "2024-05-23 12:00"),
        ("2024-11-01", "2024-11-18 13:00", "2024-11-20 13:00"),
    ],
)
def test_bestkryp_moves_past_holidays(after, review, effect):
    assert next(times("BESTKRYP").rebalances_after(at(after))) == Rebalance(at(review), at(effect))


@pytest.mark.parametrize(
    ("after", "review", "announcement", "effect"),
    [
        # 24, 25, 26 and 31 December are closed.
        ("2024-12-01", "2024-12-19 16:00", "2024-12-20 22:00", "2024-12-30 16:00"),
        # Good Friday is 29 March.
        ("2024-03-01", "2024-03-22 16:00", "2024-03-25 22:00", "2024-03-28 16:00"),
        # Summer time ends between the review and its announcement.
        ("2024-10-01", "2024-10-25 15:00", "2024-10-28 22:00", "2024-10-31 16:00"),
    ],
)
def test_hodl5_counts_back_from_the_months_end(after, review, announcement, effect):
    expected = Rebalance(at(review), at(effect), at(announcement))
    assert next(times("HODL5").rebalances_after(at(after))) == expected


def test_blockchainx_starts_from_the_first_stockholm_business_day():
    # 1 April 2024 is Easter Monday.
    assert next(times("BL10M-U").rebalances_after(at("2024-03-15"))) == Rebalance(
        review=at("2024-04-01 10:00"),
        effect=at("2024-04-02 10:00"),
        disclosure=at("2024-04-03 14:30"),
        window_end=at("2024-04-03 10:00"),
    )


@pytest.mark.parametrize(
    ("ticker", "day", "is_open"),
    [
        ("BESTKRYP", "2024-01-02", True),
        ("BESTKRYP", "2024-08-01", False),
        ("BESTKRYP", "2024-11-01", False),
        ("BESTKRYP", "2024-12-24", True),
        ("HODL5", "2024-05-30", False),
        ("HODL5", "2024-11-01", True),
        ("BL10M-U", "2024-06-21", False),
        ("BL10M-U", "2024-12-31", False),
        ("BL10M-U", "2024-05-20", True),
    ],
)
def test_business_days(ticker, day, is_open):
    assert times(ticker).calendar.is_business_day(date.fromisoformat(day)) is is_open


def test_extra_days_can_be_closed_or_opened():
    calendar = times("HODL5", schedule={"closed": ["2024-12-23"], "open": ["2024-12-24"]}).calendar
    assert calendar.following(date(2024, 12, 21)) == date(2024, 12, 24)


WINDOW = at("2024-01-31 11:00")
SECRET = "a secret"
COMMITMENT = event("commitment", WINDOW - HOUR, token=sha256(SECRET.encode()).hexdigest())
# One of the window's 8,641 ticks.
DRAWN = WINDOW + int(sha256(f"instant {SECRET}".encode()).hexdigest(), 16) % 8641 * 20 * SECOND


def rebalanced(bodies, **changes):
    rulebook = book("BL5E-U", "2024-01-30", price=VENDOR, **changes)
    outcome = play(rulebook, [listed("2024-01-30", A=(1, 1)), *bodies], "2024-02-04")
    return [composition.time for composition in outcome.compositions[1:]]


@pytest.mark.parametrize(
    ("bodies", "instant"),
    [
        ([], WINDOW + DAY),
        ([COMMITMENT, event("reveal", DRAWN, token=SECRET)], DRAWN),
        ([COMMITMENT, event("reveal", WINDOW - 1, token=SECRET)], DRAWN),
        ([COMMITMENT, clock(DRAWN + 1), event("reveal", DRAWN, token=SECRET)], DRAWN + 20 * SECOND),
        ([COMMITMENT], WINDOW + 2 * DAY),
        ([COMMITMENT, event("reveal", DRAWN, token="another")], WINDOW + 2 * DAY),
        ([clock(WINDOW + 1), COMMITMENT, event("reveal", DRAWN, token=SECRET)], WINDOW + DAY),
    ],
    ids=["no secret", "revealed", "early", "late", "unrevealed", "wrong secret", "committed late"],
)
def test_the_random_rebalance_happens_once(bodies, instant):
    assert rebalanced(bodies) == [instant]


def test_a_window_that_holds_no_tick_rebalances_at_the_next_close():
    bodies = [COMMITMENT, event("reveal", WINDOW, token=SECRET)]
    changes = {"schedule": {"tick": "1d"}, "rebalance": {"either_side": "1h"}}
    assert rebalanced(bodies, **changes) == [at("2024-02-01 16:00")]
