"""Supplies, closes and the engine's notices."""

import pytest

from tests.services.oversight.surveillance.scenes import START, incidents, spans
from tests.support.logs import VENDOR, book, clock, event, listed, observed, supplies, tags, top
from truemark.engine.instants import DAY, HOUR, SECOND


def basket(**changes):
    return book("LYCI", "2024-03-01", price=VENDOR, selection=top(2), **changes)


def day(number):
    return START + number * DAY


def incidents_in(*bodies, days=4, rulebook=None, **options):
    """AAA and BBB are at 10, with 1,000 coins each, until the bodies say otherwise."""
    opening = [tags(lyci_whitelist=["AAA", "BBB"]), listed(START, AAA=(10, 1000), BBB=(10, 1000))]
    log = [*opening, *bodies, clock(day(days) + SECOND)]
    found = incidents(rulebook or basket(), log, **options)
    return [each for each in found if each.kind != "stale_price"]


def daily(*values):
    return [supplies(day(number), AAA=value) for number, value in enumerate(values, 1)]


def test_a_supply_that_jumps_on_days_in_a_row_is_one_case():
    (found,) = incidents_in(*daily(4000, 900_000, 910_000))
    assert spans([found]) == [("supply_jump", "AAA", day(1), day(3))]
    assert found.summary == "AAA's supply jumped +300.00%, from 1000 to 4000"
    assert found.evidence[0].rows == [
        ["2024-03-01T00:00:00Z", "supply", "1000"],
        ["2024-03-02T00:00:00Z", "supply", "4000"],
    ]


@pytest.mark.parametrize(("supply", "cases"), [(1500, 0), (1501, 1), (667, 0), (666, 1)])
def test_a_fall_counts_like_the_rise_that_would_undo_it(supply, cases):
    assert len(incidents_in(*daily(supply))) == cases


def test_a_jump_in_small_steps_within_a_day():
    steps = [supplies(START + n * HOUR, AAA=1000 + 200 * n) for n in (1, 2, 3)]
    assert spans(incidents_in(*steps)) == [("supply_jump", "AAA", START + 3 * HOUR, None)]


@pytest.mark.parametrize(("supply", "cases"), [(1_000_000, 0), (1000, 1)])
def test_a_supply_must_follow_a_redenomination(supply, cases):
    split = event("redenomination", day(1), "AAA", ratio=1000)
    assert len(incidents_in(split, *daily(supply), kind="supply_jump")) == cases


def test_history_from_before_the_start_opens_no_case():
    past = [supplies(day(-3), AAA=1), supplies(day(-2), AAA=1000)]
    assert incidents_in(*past) == []


def test_supply_sources_that_disagree():
    second = [observed("vendor_supply", day(n), AAA=v) for n, v in enumerate((1050, 1060, 1000), 1)]
    (found,) = incidents_in(*daily(1000, 1000, 1000), *second)
    assert spans([found]) == [("vendors_disagree", "AAA supply", day(2), day(3))]
    assert found.summary == "AAA's vendor_supply is +6.00% from its supply"


def test_a_large_move_between_closes():
    falls = [listed(day(n), AAA=(p, 1000), BBB=(p, 1000)) for n, p in ((1, 9), (2, 6))]
    rulebook = book("BRP-USD", "2024-03-01", price=VENDOR, level={"asset": "AAA"})
    (found,) = incidents_in(*falls, rulebook=rulebook, days=3)
    assert (found.kind, found.began) == ("large_move", day(2) + 15 * HOUR)
    assert found.summary.startswith("BRP-USD moved -33.33%, from 9 at 2024-03-02T15:00:00Z to 6")


def test_supplies_that_the_guard_holds_at_once_share_a_case():
    jumps = supplies(day(1), AAA=3000, BBB=5000)
    (found,) = incidents_in(jumps, rulebook=basket(guards={"supply_jump": "1"}), kind="supply_held")
    assert found.evidence[0].notes == [
        "the supply of AAA jumped to 3000, and is held at 1000",
        "the supply of BBB jumped to 5000, and is held at 1000",
    ]
