"""Periodic reviews and confidential reports, on both databases."""

import pytest
from sqlalchemy import select

from tests.services.oversight.methodology.harness import (
    COMMITTEE,
    COMPLIANCE,
    OPERATOR,
    OTHER_COMPLIANCE,
    rules,
)
from tests.support.baskets import day
from tests.support.logs import adopt, clock
from truemark.engine.instants import DAY
from truemark.errors import InputError, NotAllowedError
from truemark.record.tables import misconduct_reports
from truemark.wire import mapping
from truemark_oversight.governance.conflicts import declare
from truemark_oversight.methodology.misconduct import file_report, readable, resolve
from truemark_oversight.methodology.periodic_reviews import record_review, reviews_due


def test_reviews_fall_due_from_the_first_value_and_then_from_the_last_review(harness):
    def due():
        found = reviews_due(harness.database)
        return [(each.ticker, mapping.instant(each.due), each.overdue) for each in found]

    quarterly = rules(1, ticker="QUARTERLY", changes={}, launch="2024-01-21T16:00:00Z")
    harness.write(adopt(quarterly), adopt(rules(1, ticker="ENDED", end="2024-01-25")))
    harness.write(clock(day(21 + 91, "16:00")))
    annual = ("HODL5", day(15, "16:00") + 365 * DAY, False)
    assert due() == [("QUARTERLY", day(21 + 91, "16:00"), False), annual]
    harness.write(clock(day(113)))
    assert due() == [("QUARTERLY", day(21 + 91, "16:00"), True), annual]
    assert record_review(harness.database, COMMITTEE, "QUARTERLY", "Sound.") == day(113 + 91)
    assert due() == [("QUARTERLY", day(113 + 91), False), annual]
    assert harness.actions() == [
        (
            "committee-1",
            "review_methodology",
            {"ticker": "QUARTERLY", "findings": "Sound.", "version": 1},
        )
    ]
    declare(harness.database, COMMITTEE, "HODL5", "holds the product")
    with pytest.raises(NotAllowedError, match="conflict of interest"):
        record_review(harness.database, COMMITTEE, "HODL5", "Sound.")
    with pytest.raises(InputError, match="there is no index"):
        record_review(harness.database, COMMITTEE, "NONE", "Sound.")


def test_a_report_is_kept_from_all_but_compliance_and_from_those_it_names(harness):
    def file(text, *about):
        return file_report(harness.database, OPERATOR, text, about, anonymous=False)

    def seen(person, resolved_too=False):
        return [each.id for each in readable(harness.database, person, resolved_too=resolved_too)]

    assert file("Traded ahead of a rebalance.", "compliance-1") == (1, 1)
    assert file("I saw Compliance-2's orders.") == (2, 1)
    assert file("It was compliance-11.") == (3, 2)
    assert file("With compliance-2.", "compliance-1") == (4, 0)
    assert (seen(COMPLIANCE), seen(OTHER_COMPLIANCE), seen(COMMITTEE)) == ([2, 3], [1, 3], [])
    for person, number in ((COMPLIANCE, 1), (COMMITTEE, 3), (COMPLIANCE, 2**63)):
        with pytest.raises(InputError, match=f"there is no report {number} that you may read"):
            resolve(harness.database, person, number, "Unfounded.")
    resolve(harness.database, OTHER_COMPLIANCE, 1, "Referred to the regulator.")
    assert (seen(OTHER_COMPLIANCE), seen(OTHER_COMPLIANCE, True)) == ([3], [1, 3])
    with pytest.raises(InputError, match="resolved already"):
        resolve(harness.database, OTHER_COMPLIANCE, 1, "Again.")
    with pytest.raises(InputError, match="was never on the staff"):
        file("A misspelt name.", "complaince-1")
    assert harness.actions() == [
        *[("oversight", "report_filed", {})] * 4,
        ("compliance-2", "resolve_report", {"report": 1}),
    ]


def test_an_anonymous_report_keeps_no_name(harness):
    for anonymous in (True, False):
        file_report(harness.database, OPERATOR, "A price was altered.", [], anonymous=anonymous)
    with harness.database.reading() as connection:
        rows = connection.execute(select(misconduct_reports).order_by("id")).all()
    assert ["operator-1" in str(row) for row in rows] == [False, True]
