"""The audit names each of oversight's rows that was invented, edited or deleted."""

import json
import re
from contextlib import contextmanager
from hashlib import sha256

import pytest
from msgspec.structs import replace
from sqlalchemy import Boolean, Integer, select

from tests.libs.audit.books import Books, approve
from tests.services.oversight.methodology.harness import body, rules
from tests.support import logs
from tests.support.baskets import day
from tests.support.databases import KINDS
from tests.support.logs import adopt, clock, listed
from truemark.audit.oversight_rows import check_oversight_rows
from truemark.record import tables
from truemark.record.actions import (
    IS_BOOKKEEPING,
    OVERSIGHT,
    all_actions,
    exclusive,
    first_broken,
    log_action,
)
from truemark.record.logged_rows import adopt_rows, update_logged
from truemark.record.staff import Person, Role, add_person, remove_person
from truemark.signing.signed_level import CheckFailedError
from truemark_oversight.governance import conflicts
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.methodology import notices
from truemark_oversight.methodology.change import change_in
from truemark_oversight.methodology.misconduct import file_report, resolve
from truemark_oversight.methodology.periodic_reviews import record_review
from truemark_oversight.proposals import Exhibit, ProposalState
from truemark_oversight.surveillance.cases import Incident, close_case, record_incidents
from truemark_oversight.surveillance.venue_reviews import DueReview, judge, open_review

ANN, BOB = Person("ann", frozenset({Role.COMMITTEE})), Person("bob", frozenset({Role.COMPLIANCE}))
SILENT = Incident("silent_feed", "kraken", day(16), "no trade", evidence=[Exhibit("Trades")])


def governed(folder, kind="sqlite", version=1):
    """Every table has a row that was changed after it was made, and one that was not."""
    now = replace(clock(day(20)), engine_version=version)
    log = logs.entries([adopt(rules(1)), listed(day(15), A=(10, 6), B=(5, 8)), now])
    books = Books(folder, log, kind)
    database = books.database
    for person in (ANN, BOB, Person("gone", BOB.roles)):
        add_person(database, person.name, person.roles)
    remove_person(database, "gone")
    for subject in ("gemini", "BTC"):
        conflicts.declare(database, ANN, subject, "holds some")
    conflicts.end(database, BOB, "ann", "BTC", "sold them")
    for findings in ("Sound.", "Still sound."):
        record_review(database, ANN, "HODL5", findings)
    record_incidents(database, [SILENT, replace(SILENT, subject="gemini")])
    record_incidents(database, [replace(SILENT, ended=day(17))])
    close_case(database, 1, "bob", "maintenance")
    open_review(database, DueReview(day(18), ["HODL5"], ["kraken"]))
    judge(database, BOB, 3, "kraken", [1, 2], met=True, note="from its filings")
    judge(database, ANN, 3, "kraken", [1], met=False, note="too young")
    for number in (1, 2):
        change = body(rules(2, cap="0.5"), day(25))
        approve(database, "methodology", change, state=ProposalState.COMMITTED)
        notices.announce(database, ProposalStore(database).get(number), change_in(change), day(20))
        if number == 1:
            ProposalStore(database).finish(1, ProposalState.FAILED, "")
            notices.conclude(database)
    notices.add_comment(database, BOB, 2, "Issuer: one", "Too soon.", False)
    notices.add_comment(database, BOB, 2, "issuer-2", "We hold a lot of A.", True)
    notices.reply(database, BOB, 1, "It stands.")
    file_report(database, ANN, "A price was altered.", ["gone"], anonymous=False)
    file_report(database, ANN, "So was another.", [], anonymous=True)
    resolve(database, BOB, 1, "Unfounded.")
    return books


def as_first_released(books):
    """Take out of the chain what that release did not log."""
    with exclusive(books.database) as connection:
        kept = list(all_actions(connection))
        connection.execute(tables.actions.delete())
        for row in kept:
            detail = {name: each for name, each in json.loads(row.detail).items() if name != "key"}
            log_action(connection, row.actor, row.action, **detail)
    return books


@pytest.fixture(scope="module", params=KINDS)
def books(request, tmp_path_factory):
    return governed(tmp_path_factory.mktemp("books"), request.param)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return as_first_released(governed(tmp_path_factory.mktemp("released"), version=0))


@pytest.fixture(scope="module")
def adopted(tmp_path_factory):
    books = as_first_released(governed(tmp_path_factory.mktemp("adopted"), version=0))
    adopt_rows(books.database)
    return books


@contextmanager
def on_trial(books):
    with exclusive(books.database) as connection, connection.begin_nested() as trial:
        yield connection
        trial.rollback()


def verdict(books, statement, is_from_first_release=False):
    with on_trial(books) as connection:
        run = connection.exec_driver_sql if isinstance(statement, str) else connection.execute
        assert run(statement).rowcount
        try:
            check_oversight_rows(connection, is_from_first_release=is_from_first_release)
        except CheckFailedError as error:
            return str(error)
    return "passed"


BULLETIN = "kind = 'methodology' AND title LIKE '%%{}'".format
A_BULLETIN = r"methodology bulletin \d+"

# What the first release's actions say is enough to show these.
STATED = [
    ("INSERT INTO staff VALUES ('eve', 'committee', 'x', true)", "staff 'eve' was invented"),
    ("UPDATE staff SET roles = 'operator' WHERE name = 'ann'", "'ann' was edited: `roles`"),
    ("UPDATE staff SET active = true WHERE name = 'gone'", "'gone' was edited: `active`"),
    ("UPDATE staff SET active = false WHERE name = 'bob'", "'bob' was edited: `active`"),
    ("DELETE FROM staff WHERE name = 'gone'", "the member of staff 'gone' was deleted"),
    ("INSERT INTO conflicts VALUES ('ann', 'BTC')", "conflict of 'ann' in 'BTC' was invented"),
    ("UPDATE conflicts SET name = 'bob'", "conflict of 'bob' in 'GEMINI' was invented"),
    ("DELETE FROM conflicts", "the conflict of 'ann' in 'GEMINI' was deleted"),
    (
        "INSERT INTO periodic_reviews VALUES (3, 'HODL5', 0, 'ann', 'Sound.')",
        "periodic review 3 was invented",
    ),
    ("UPDATE periodic_reviews SET findings = 'x' WHERE id = 1", "review 1 was edited: `findings`"),
    ("UPDATE periodic_reviews SET reviewer = 'bob' WHERE id = 2", "2 was edited: `reviewer`"),
    ("DELETE FROM periodic_reviews WHERE id = 1", "periodic review (1 )?was deleted"),
    ("UPDATE cases SET note = 'x' WHERE id = 1", "case 1 was edited: `note`"),
    ("UPDATE cases SET closed = NULL WHERE id = 1", "case 1 was edited: `closed`"),
    ("UPDATE cases SET closed = 1 WHERE id = 2", "case 2 was edited: `closed`"),
    ("DELETE FROM cases WHERE id = 1", "case 1 was deleted"),
    (
        "UPDATE venue_judgements SET met = true WHERE criterion = 1",
        "case 3's judgement of 'kraken' on criterion 1 was edited: `met`",
    ),
    ("UPDATE venue_judgements SET met = true WHERE criterion = 9", "9 was edited: `met`"),
    ("DELETE FROM venue_judgements WHERE criterion = 2", "criterion 2 was deleted"),
    (
        "INSERT INTO change_notices VALUES (3, 'HODL5', 3, 0, 0, 'open')",
        "the notice of proposal 3 was invented",
    ),
    ("UPDATE change_notices SET announced = 0 WHERE proposal = 2", "2 was edited: `announced`"),
    ("UPDATE change_notices SET stage = 'in effect'", "proposal 1 was edited: `stage`"),
    ("UPDATE change_notices SET stage = 'withdrawn'", "proposal 2 was edited: `stage`"),
    ("DELETE FROM change_notices WHERE proposal = 1", "the notice of proposal 1 was deleted"),
    (
        "INSERT INTO consultation_comments VALUES (3, 2, 0, 'x', 'Agreed.', false, NULL)",
        "comment 3 was invented",
    ),
    ("UPDATE consultation_comments SET text = 'x' WHERE id = 2", "comment 2 was edited: `text`"),
    ("UPDATE consultation_comments SET confidential = true", "1 was edited: `confidential`"),
    ("UPDATE consultation_comments SET reply = 'x' WHERE id = 1", "1 was edited: `reply`"),
    ("UPDATE consultation_comments SET reply = 'x' WHERE id = 2", "2 was edited: `reply`"),
    ("DELETE FROM consultation_comments WHERE id = 2", "comment 2 was deleted"),
    (
        "INSERT INTO misconduct_reports (id, filed, about, text) VALUES (3, 0, '', 'x')",
        "misconduct report 3 was invented",
    ),
    ("UPDATE misconduct_reports SET resolver = 'bob'", "misconduct report 2 was edited: it is"),
    ("DELETE FROM misconduct_reports WHERE id = 2", "misconduct report (2 )?was deleted"),
    (
        "INSERT INTO bulletins (id, ticker, kind, time, for_subscribers, for_public, title, text) "
        "VALUES (99, 'HODL5', 'methodology', 0, 0, 0, 'HODL5 will end', '')",
        "methodology bulletin 99 was invented",
    ),
    *(
        (f"UPDATE bulletins SET text = 'x: y' WHERE {BULLETIN(title)}", f"{A_BULLETIN} .* `text`")
        for title in ("00:00Z", ": comment 1", "reply to comment 1")
    ),
    (f"UPDATE bulletins SET title = 'x' WHERE {BULLETIN('withdrawn')}", "edited: `title`"),
    # A later migration added this column.
    (f"UPDATE bulletins SET topic = 'end' WHERE {BULLETIN('withdrawn')}", "edited: `topic`"),
    (f"UPDATE bulletins SET kind = 'rebalance' WHERE {BULLETIN('withdrawn')}", "was deleted"),
    (f"DELETE FROM bulletins WHERE {BULLETIN(': comment 1')}", "bulletin .*was deleted"),
]
# These need fingerprints.
WRITTEN = [
    ("UPDATE staff SET key_hash = 'x' WHERE name = 'ann'", "'ann' was edited: `key_hash`"),
    (
        "INSERT INTO cases (id, kind, subject, began, summary) VALUES (4, 'jump', 'A', 0, '')",
        "case 4 was invented",
    ),
    ("UPDATE cases SET ended = NULL WHERE id = 1", "case 1 was edited: `ended`"),
    ("DELETE FROM cases WHERE id = 2", "case 2 was deleted"),
    (
        "INSERT INTO venue_judgements (case_id, venue, criterion, measured) VALUES (3, 'x', 1, '')",
        "case 3's judgement of 'x' on criterion 1 was invented",
    ),
    ("DELETE FROM venue_judgements WHERE criterion = 9", "criterion 9 was deleted"),
    ("UPDATE change_notices SET stage = 'closed' WHERE proposal = 2", "2 was edited: `stage`"),
    ("UPDATE misconduct_reports SET about = '' WHERE id = 1", "report 1 was edited: it is"),
]


@pytest.mark.parametrize(("sql", "found"), STATED + WRITTEN)
def test_a_tampering_is_named(books, sql, found):
    assert re.search(found, verdict(books, sql))


@pytest.mark.parametrize(("sql", "found"), STATED)
def test_the_first_releases_rows_are_held_to_what_its_actions_say(released, sql, found):
    assert re.search(found, verdict(released, sql, is_from_first_release=True))


@pytest.mark.parametrize(("sql", "found"), STATED + WRITTEN)
def test_once_they_are_adopted_any_tampering_is_named(adopted, sql, found):
    assert re.search(found, verdict(adopted, sql, is_from_first_release=True))


def test_every_column_of_every_row_is_covered(adopted, tmp_path):
    names = "staff periodic_reviews cases venue_judgements change_notices consultation_comments"
    for books in (adopted, governed(tmp_path)):
        for name in f"{names} misconduct_reports bulletins".split():
            table = tables.metadata.tables[name]
            query = select(table).order_by(*table.primary_key)
            if table is tables.bulletins:
                query = query.filter_by(kind="methodology")
            first, *_, last = books.database.rows(query)
            for row, column in ((row, column) for row in (first, last) for column in table.c):
                value = row._mapping[column]
                if isinstance(column.type, Boolean):
                    other = not value
                else:
                    other = (value or 0) + 100 if isinstance(column.type, Integer) else "x"
                key = (each == row._mapping[each] for each in table.primary_key)
                edit = table.update().where(*key).values({column: other})
                assert verdict(books, edit) != "passed", (column, row)


def test_honest_records_pass_the_whole_audit(books, released, adopted):
    assert books.audit().notes == adopted.audit().notes == []
    (note,) = released.audit().notes
    assert "has not yet adopted the rows of the first release" in note


def test_rows_without_fingerprints_fail_on_a_log_of_this_release(tmp_path):
    books = as_first_released(governed(tmp_path))
    with pytest.raises(CheckFailedError, match="periodic review 1 was invented"):
        books.audit()


def test_adoption_does_not_excuse_what_the_actions_contradict(tmp_path):
    books = as_first_released(governed(tmp_path, version=0))
    books.execute("INSERT INTO periodic_reviews VALUES (3, 'HODL5', 0, 'bob', 'Sound.')")
    adopt_rows(books.database)
    with pytest.raises(CheckFailedError, match="periodic review 3 was invented"):
        books.audit()


def test_both_releases_may_write_until_the_adoption(tmp_path):
    books = governed(tmp_path, version=0)
    # As a replica of the first release opens one case and ends another.
    books.execute("INSERT INTO cases (kind, subject, began, summary) VALUES ('jump', 'A', 0, '')")
    books.execute("UPDATE cases SET ended = 5 WHERE id = 2")
    assert len(books.audit().notes) == 1
    adopt_rows(books.database)
    assert books.audit().notes == []


def test_a_later_write_does_not_vouch_for_an_edit(tmp_path):
    books = governed(tmp_path)
    books.execute("UPDATE cases SET summary = 'nothing happened' WHERE id = 2")
    record_incidents(books.database, [replace(SILENT, subject="gemini", ended=day(19))])
    close_case(books.database, 2, "bob", "seen")
    adopt_rows(books.database)
    with pytest.raises(CheckFailedError, match="case 2 was edited: `summary`"):
        books.audit()
    books.execute("UPDATE cases SET summary = 'no trade' WHERE id = 2")
    assert books.audit().notes == []


def test_bookkeeping_cannot_overrule_what_staff_read(books):
    with on_trial(books) as connection:
        update_logged(connection, tables.staff.update().filter_by(name="gone"), active=True)
        with pytest.raises(CheckFailedError, match="'gone' was edited: `active`"):
            check_oversight_rows(connection, is_from_first_release=False)
        log_action(connection, OVERSIGHT, "write_rows", table="no such table", rows=[])
        with pytest.raises(CheckFailedError, match="is malformed"):
            check_oversight_rows(connection, is_from_first_release=False)


def test_an_incident_that_is_reported_again_adds_nothing_to_the_chain(books):
    before = books.database.rows(select(tables.actions))
    record_incidents(books.database, [replace(SILENT, ended=day(17))])
    assert books.database.rows(select(tables.actions)) == before


def test_the_chain_gives_away_nothing_of_a_report_or_a_confidential_comment(books):
    rows = books.database.rows(select(tables.actions.c.detail))
    assert not re.search("altered|Unfounded|We hold|issuer-2", str(rows))
    reports = [json.loads(row.detail)["rows"][0] for row in rows if "misconduct" in row.detail]
    values = [value for each in reports for name, value in each.items() if name != "id"]
    guesses = {None, *(sha256(name).hexdigest() for name in (b"ann", b"gone", b""))}
    assert len(set(values) - guesses) == len(values) == 14


def test_a_check_of_what_staff_read_skips_only_the_bookkeepings_hashes(books):
    entries = tables.actions
    number = books.database.scalar(select(entries.c.id).where(IS_BOOKKEEPING).order_by("id"))
    with on_trial(books) as connection:
        connection.execute(entries.update().filter_by(id=number).values(time=0))
        assert (first_broken(connection), first_broken(connection, ~IS_BOOKKEEPING)) == (
            number,
            None,
        )
        connection.execute(entries.delete().where(entries.c.id.in_((number, number + 1))))
        assert first_broken(connection, ~IS_BOOKKEEPING) == number


@pytest.mark.parametrize("change", ["clock = clock + 1", "final = true"])
def test_the_records_clock_is_the_logs(tmp_path, change):
    books = Books(
        tmp_path, logs.entries([adopt(rules(1)), listed(day(15), A=(1, 1)), clock(day(20))])
    )
    books.execute(f"UPDATE origin SET {change}")
    with pytest.raises(CheckFailedError, match=r"`origin` was edited: .* 2024-01-20T00:00:00Z"):
        books.audit()
