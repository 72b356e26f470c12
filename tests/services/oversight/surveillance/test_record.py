"""Cases, scorecards and venue reviews in the record."""

import json

import pytest

from tests.services.oversight.surveillance.scenes import TICKING, findings, minute, quoted
from tests.support.databases import KINDS
from tests.support.logs import at, book, clock, trade
from truemark.engine.instants import HOUR
from truemark.errors import InputError, NotAllowedError
from truemark.record.actions import all_actions
from truemark.record.staff import Person, Role
from truemark.settings import from_environment
from truemark_oversight.governance.conflicts import declare
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.cases import (
    Incident,
    close_case,
    count_open,
    get_case,
    list_cases,
    record_incidents,
)
from truemark_oversight.surveillance.checks import Thresholds
from truemark_oversight.surveillance.monitor import record_findings
from truemark_oversight.surveillance.scorecards import list_scorecards
from truemark_oversight.surveillance.venue_reviews import get_review, judge

OPERATOR = Person("operator-1", frozenset({Role.OPERATOR}))
COMMITTEE = Person("committee-1", frozenset({Role.COMMITTEE}))

on_both = pytest.mark.parametrize("database", KINDS, indirect=True)


def actions(database):
    with database.reading() as connection:
        return [(row.actor, row.action, json.loads(row.detail)) for row in all_actions(connection)]


def record_twice(database, found):
    """As after a restart from an old snapshot."""
    for frame in list(found) * 2:
        record_findings(database, frame)


@on_both
def test_a_case_stays_open_after_its_incident_and_closed_after_its_closing(database):
    evidence = [Exhibit("Prices", ["venue"], [["a"]])]
    record_incidents(database, [Incident("silent_feed", "a", 1, "first", evidence=evidence)])
    record_incidents(database, [Incident("silent_feed", "a", 1, "again", ended=5)])
    (case,) = list_cases(database, 0, open_only=True)
    assert (case.summary, case.ended.nanos) == ("first", 5)
    assert count_open(database) == {"silent_feed": 1}

    close_case(database, case.id, "operator-1", " planned maintenance ")
    record_incidents(database, [Incident("silent_feed", "a", 1, "it is back")])
    assert list_cases(database, 0, open_only=True) == []
    assert count_open(database) == {"silent_feed": 0}
    closed = get_case(database, case.id)
    assert (closed.closed_by, closed.note) == ("operator-1", "planned maintenance")
    assert not closed.HasField("ended")
    assert closed.evidence[0].rows[0].cells == ["a"]
    detail = {"case": 1, "kind": "silent_feed", "subject": "a", "note": "planned maintenance"}
    assert actions(database) == [("operator-1", "close_case", detail)]


@pytest.mark.parametrize(
    ("number", "note", "message"),
    [
        (1, "seen", "was closed by operator-1"),
        (2, " ", "give a note"),
        (2, "a\0b", "give a note"),
        (3, "seen", "there is no case 3"),
        (2**63, "seen", "there is no case"),
    ],
)
def test_closings_that_are_refused(database, number, note, message):
    record_incidents(database, [Incident("silent_feed", venue, 1, "") for venue in "ab"])
    close_case(database, 1, "operator-1", "seen")
    with pytest.raises(InputError, match=message):
        close_case(database, number, "operator-2", note)
    assert len(actions(database)) == 1


@on_both
def test_a_scorecard(database):
    sales = [trade(minute(0), 100, size, venue) for venue, size in (("a", 3), ("c", 1))]
    log = quoted(a=[100] * 5, b=[101, None, 101, 101, 101], c=[100, 98, 96, 100, 100])
    record_twice(database, findings([TICKING], [*sales, *log]))
    # Four minutes are over, and four prices came after midnight, each with a median of 100.
    assert [
        (c.venue, c.availability, c.mean_deviation, c.max_deviation, c.volume, c.volume_share)
        for c in list_scorecards(database, 1)
    ] == [
        ("a", "1.000000", "0.000000", "0.000000", "300.00", "0.750000"),
        ("b", "0.750000", "0.010000", "0.010000", "0.00", "0.000000"),
        ("c", "1.000000", "0.015000", "0.040000", "100.00", "0.250000"),
    ]
    (alone,) = list_scorecards(database, 1, "c")
    assert (alone.day, alone.volume_share) == ("2024-03-01", "0.250000")


def test_a_late_trade_does_not_wipe_out_a_day_that_is_over(database):
    log = [trade(minute(0), 100, 3), clock(minute(0) + 26 * HOUR)]
    log += [trade(minute(1), 100, 1), clock(minute(0) + 27 * HOUR)]
    record_twice(database, findings([TICKING], log))
    assert [card.volume for card in list_scorecards(database, 7)] == ["300.00"]


@pytest.fixture
def review(database):
    """March's window opens on 29 February at 12:00 in Stockholm."""
    price = {"venues": ["gemini", "kraken"]}
    rulebooks = [book(ticker, "2024-02-20", price=price) for ticker in ("BL5M-U", "BL10M-U")]
    log = [trade("2024-02-21", 100, 30), trade("2024-02-21", 100, 10, "other")]
    log += [clock("2024-02-29 10:59"), clock("2024-02-29 11:01"), clock("2024-03-05")]
    record_twice(database, findings(rulebooks, log))
    return get_review(database, 0)


@on_both
def test_indices_with_one_window_share_a_review_that_is_filled_in(database, review):
    assert count_open(database)["venue_review"] == 1
    assert review.case.began.ToNanoseconds() == at("2024-02-29 11:00")
    assert review.case.summary.endswith("2 venues is due, for the rebalance of BL10M-U, BL5M-U")
    measured = {(each.venue, each.criterion): each.measured for each in review.judgements}
    assert list(measured) == [(venue, n) for venue in ("gemini", "kraken") for n in range(1, 10)]
    assert measured["kraken", 1] == "in the log since 2024-02-21"
    assert measured["kraken", 3] == "3,000 USD, 75.00% of all venues"
    assert measured["gemini", 4] == "no trade or quote in 30 days"
    assert not any(each.HasField("met") for each in review.judgements)


def test_a_later_judgement_stands_and_the_log_keeps_both(database, review):
    number = review.case.id
    judge(database, OPERATOR, number, "kraken", [1, 3], met=True, note="from its filings")
    after = judge(database, COMMITTEE, number, "kraken", [3, 9], met=False, note="too thin")
    assert [
        (each.venue, each.criterion, each.met, each.judged_by)
        for each in after.judgements
        if each.HasField("met")
    ] == [
        ("kraken", 1, True, "operator-1"),
        ("kraken", 3, False, "committee-1"),
        ("kraken", 9, False, "committee-1"),
    ]
    assert [detail["criteria"] for _, _, detail in actions(database)] == [[1, 3], [3, 9]]


def test_judgements_that_are_refused(database, review):
    def refused(error, message, venue, criteria):
        with pytest.raises(error, match=message):
            judge(database, OPERATOR, review.case.id, venue, criteria, met=True, note="seen")

    declare(database, OPERATOR, "gemini", "holds its shares")
    refused(NotAllowedError, "declared a conflict", "gemini", [1])
    refused(NotAllowedError, "for the committee", "kraken", [9])
    refused(InputError, "criteria 1 to 9", "kraken", [10])
    refused(InputError, "it has gemini, kraken", "other", [1])
    close_case(database, review.case.id, "committee-1", "adjourned")
    refused(InputError, "was closed", "kraken", [1])


@pytest.mark.parametrize("value", ["0", "-0.1", "NaN", "much"])
def test_a_bad_threshold_names_its_variable(value):
    with pytest.raises(InputError, match="TRUEMARK_WATCH_JUMP"):
        from_environment(Thresholds, {"TRUEMARK_WATCH_JUMP": value})
