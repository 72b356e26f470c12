"""The audit holds each decision in the log against its proposal and the log of actions."""

import json

import pytest
from msgspec.structs import replace

from tests.libs.audit.books import Books, approve, restated
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.logs import adopt, clock, event, listed, prices, tags
from truemark.assets import builtin_assets
from truemark.engine.clock import Mode
from truemark.engine.instants import rfc3339
from truemark.engine.log import SOURCE, Corrections, Entry, RulebookVersion
from truemark.engine.restatement_outcome import packed, unpacked
from truemark.proposals import body_of, digest_of
from truemark.record.actions import OVERSIGHT, log_action
from truemark.record.staff import Person, Role, add_person
from truemark.signing.signed_level import CheckFailedError
from truemark.v1.methodology_service_pb2 import MethodologyChange
from truemark.wire.mapping import timestamp
from truemark_oversight.effects import Effect
from truemark_oversight.governance import conflicts
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.proposals import Assessment, ProposalState

LOG = logs.entries([adopt(small("HODL5")), listed(day(15), A=(10, 6), B=(5, 8)), clock(day(17))])
RIGHT = Corrections(market=prices(day(16), A=12).series)


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path, restated(LOG, RIGHT))


def test_an_approved_restatement_passes(books):
    # Two people were added, one proposed, one approved, and oversight carried it out.
    assert books.audit().actions == 5


@pytest.mark.parametrize(
    ("sql", "found"),
    [
        ("UPDATE actions SET actor = 'operator-1' WHERE id = 4", "action 4 .* altered"),
        ("DELETE FROM actions WHERE id = 2", "action 2 .* removed"),
        ("DELETE FROM actions WHERE id >= 4", "position 5 is from proposal 1, which lacks its"),
        ("DELETE FROM proposals", "not in the record"),
        ("UPDATE proposals SET body = x'00'", "not as the log of actions says"),
        ("UPDATE proposals SET created = 1", "not as the log of actions says"),
        ("UPDATE proposals SET state = 'no effect'", "state or the outcome of proposal 1"),
        ("UPDATE proposals SET state = 'pending'", "leads to, which is done"),
        ("UPDATE proposals SET outcome = 'all well'", "state or the outcome of proposal 1"),
        ("DELETE FROM approvals", "record lacks compliance-1's approval"),
        ("UPDATE approvals SET time = 1", "actions lacks compliance-1's approval"),
        ("INSERT INTO approvals VALUES (1, 'other', 1)", "actions lacks other's approval"),
        ("INSERT INTO approvals VALUES (9, 'other', 1)", "proposal 9 is not in the record"),
        ("UPDATE proposals SET reason = 'another'", "not as the log of actions says"),
        ("UPDATE proposals SET assessment = '{\"needs\": []}'", "not as the log of actions says"),
    ],
)
def test_a_changed_history_of_approvals_fails(books, sql, found):
    books.execute(sql)
    with pytest.raises(CheckFailedError, match=found):
        books.audit()


def forged_state(restatement):
    outcome = unpacked(restatement.outcome)
    outcome.baskets["HODL5"].divisor *= 2
    return replace(restatement, outcome=[packed(outcome)])


@pytest.mark.parametrize(
    ("forge", "found"),
    [
        (lambda entry: replace(entry, source="oversight"), "comes from no proposal"),
        (lambda entry: replace(entry, body=replace(entry.body, until=day(20))), "asked for"),
        (lambda entry: replace(entry, body=replace(entry.body, decided=day(18))), "asked for"),
        (lambda entry: replace(entry, body=forged_state(entry.body)), "its corrections give"),
    ],
)
def test_a_restatement_must_be_the_one_that_was_approved(tmp_path, forge, found):
    *entries, last = restated(LOG, RIGHT)
    with pytest.raises(CheckFailedError, match=found):
        Books(tmp_path, [*entries, forge(last)]).audit()


def test_an_approval_is_good_for_one_restatement(tmp_path):
    *entries, last = restated(restated(LOG, RIGHT), RIGHT)
    with pytest.raises(CheckFailedError, match="proposal 1 a second time"):
        Books(tmp_path, [*entries, replace(last, source="proposal-1", offset=1)]).audit()


def test_a_restatement_cannot_dodge_a_deadline_by_an_earlier_clock(tmp_path):
    # The bus had the clock of the 17th long before the approval, and this one says 1970.
    with pytest.raises(CheckFailedError, match="not what proposal 1 asked for"):
        Books(tmp_path, restated(LOG, RIGHT), received=day(17)).audit()


FREEZE = event("freeze", day(18))
SECOND = adopt(small("HODL5", version=2)).document
# One is dated, and the other takes its time from the log's clock and its reason from the proposal.
ASKED = body_of([FREEZE, event("withhold", 0)])
WITHHOLD = event("withhold", day(17), reason="a wrong input")


def carrying_out(folder, *bodies):
    logged = [Entry("proposal-1", n, body) for n, body in enumerate(bodies)]
    return Books(folder, [*LOG, *logged], received=day(17))


def test_directives_pass_once_they_have_their_proposal(tmp_path):
    books = carrying_out(tmp_path, FREEZE, WITHHOLD)
    with pytest.raises(CheckFailedError, match="proposal 1, which is not in the record"):
        books.audit()
    approve(books.database, "intervention", ASKED)
    assert books.audit().notes == []


@pytest.mark.parametrize(
    "logged",
    [
        [replace(FREEZE, ticker="HODL5")],
        [replace(FREEZE, time=day(17))],
        [replace(FREEZE, reason="another")],
        [FREEZE, replace(WITHHOLD, time=day(30))],
        [FREEZE, replace(WITHHOLD, time=day(16))],
        [FREEZE, replace(WITHHOLD, reason="another")],
        [FREEZE, FREEZE],
        [FREEZE, WITHHOLD, FREEZE],
        [RulebookVersion(SECOND)],
        [prices(day(17), A=99)],
    ],
)
def test_an_intervention_logs_what_was_approved_and_nothing_else(tmp_path, logged):
    books = carrying_out(tmp_path, *logged)
    approve(books.database, "intervention", ASKED)
    with pytest.raises(CheckFailedError, match=f"{4 + len(logged)} is not what proposal 1 asked"):
        books.audit()


def test_an_approved_directive_may_not_be_left_out(tmp_path):
    books = carrying_out(tmp_path, FREEZE)
    approve(books.database, "intervention", ASKED)
    with pytest.raises(CheckFailedError, match="was carried out, and the archive lacks an entry"):
        books.audit()


def test_an_approval_counts_only_from_the_role_that_it_needs(tmp_path):
    books = carrying_out(tmp_path, FREEZE)
    number = approve(books.database, "intervention", body_of([FREEZE]), needs=((Role.COMPLIANCE,),))
    assert books.audit().notes == []
    with books.database.writing() as connection:
        connection.exec_driver_sql("DELETE FROM actions WHERE id >= 4")
        row = connection.exec_driver_sql("SELECT * FROM proposals").one()
        log_action(connection, "administrator", "add_person", name="other", roles="operator")
        digest = digest_of(row.body, row.assessment)
        log_action(connection, "other", "approve", proposal=number, digest=digest)
    with pytest.raises(CheckFailedError, match="lacks its approval"):
        books.audit()


def test_a_freeze_is_logged_with_its_proposals_reason(tmp_path):
    books = carrying_out(tmp_path, replace(FREEZE, reason="a wrong input"), WITHHOLD)
    approve(books.database, "intervention", ASKED, state=ProposalState.NO_EFFECT)
    assert books.audit().notes == []


def asked_again(books):
    """Compliance has approved a freeze, whose preview then came to touch DOT."""
    store, people = ProposalStore(books.database), {}
    for role in (Role.OPERATOR, Role.COMPLIANCE):
        add_person(books.database, role, [role])
        people[role] = Person(role, frozenset({role}))
    first = Assessment("A title", [], [], effect=Effect())
    store.propose(people["operator"], "intervention", "a reason", body_of([FREEZE]), first)
    old = store.approve(people["compliance"], 1, "")
    store.ask_again(old, replace(first, subjects=["DOT"]), ["It now touches DOT."])
    return people["compliance"], old.digest, store.get(1).digest


@pytest.mark.parametrize(
    "flaw", ["none since", "the old digest", "a conflict", None, "old replica"]
)
def test_only_approvals_of_the_last_preview_count(tmp_path, flaw):
    books = carrying_out(tmp_path, FREEZE)
    person, old, digest = asked_again(books)
    if flaw == "a conflict":
        conflicts.declare(books.database, person, "dot", "a holding")
    with books.database.writing() as connection:
        if flaw == "old replica":
            row = connection.exec_driver_sql("SELECT * FROM proposals").one()
            known = json.loads(row.assessment)
            del known["effect"]
            digest = digest_of(row.body, json.dumps(known, separators=(",", ":")))
        if flaw != "none since":
            given = old if flaw == "the old digest" else digest
            log_action(connection, person.name, "approve", proposal=1, digest=given)
            connection.exec_driver_sql(
                "INSERT INTO approvals SELECT 1, 'compliance', max(time) FROM actions"
            )
        connection.exec_driver_sql("UPDATE proposals SET state = 'done', outcome = ''")
        log_action(connection, OVERSIGHT, "done", proposal=1, comment="")
    if flaw in (None, "old replica"):
        assert books.audit().notes == []
    else:
        with pytest.raises(CheckFailedError, match="proposal 1, which lacks its approval"):
            books.audit()


@pytest.mark.parametrize(
    ("sql", "found"),
    [
        ("UPDATE proposals SET state = 'approved'", "leads to, which is pending"),
        ("UPDATE proposals SET outcome = ''", "leads to, which is pending"),
        ("UPDATE proposals SET body = x'00'", "proposal 1 is not as the log of actions says"),
        ("DELETE FROM proposals", "proposal 1 is not in the record"),
    ],
)
def test_an_open_proposal_follows_from_its_actions_too(tmp_path, sql, found):
    books = Books(tmp_path, LOG)
    asked_again(books)
    assert books.audit().notes == []
    books.execute(sql)
    with pytest.raises(CheckFailedError, match=found):
        books.audit()


def changed(folder, versions, noticed):
    """Version 2 was asked for from the 20th."""
    books = carrying_out(folder, *versions)
    change = MethodologyChange(rulebook=SECOND, effective=timestamp(day(20)))
    number = approve(books.database, "methodology", change.SerializeToString())
    with books.database.writing() as connection:
        log_action(
            connection, OVERSIGHT, "give_notice", proposal=number, effective=rfc3339(noticed)
        )
    return books


def test_a_version_may_take_effect_as_late_as_its_notice_says(tmp_path):
    assert changed(tmp_path, [RulebookVersion(SECOND, day(21))], day(21)).audit().notes == []


@pytest.mark.parametrize(
    ("versions", "noticed"),
    [
        ([RulebookVersion(adopt(small("HODL5", version=2, name="Other")).document, day(21))], 21),
        ([RulebookVersion(SECOND, day(20))], 21),
        ([RulebookVersion(SECOND, day(19))], 19),
        ([RulebookVersion(SECOND, day(21))] * 2, 21),
    ],
)
def test_a_version_must_be_the_one_that_was_approved(tmp_path, versions, noticed):
    with pytest.raises(CheckFailedError, match="is not what proposal 1 asked for"):
        changed(tmp_path, versions, day(noticed)).audit()


COMMITMENT, REVEAL = (event(kind, day(17), token="ab") for kind in ("commitment", "reveal"))
NEW_INDEX = adopt(small("LYCI"))


def with_unproposed(folder, mode, source, body, opening):
    log = logs.entries([each.body for each in LOG[1:]], mode)
    log.insert(len(log) - opening, Entry(source, 7, body))
    return Books(folder, log)


@pytest.mark.parametrize(
    ("mode", "source", "body", "opening"),
    [
        (Mode.REPLAY, SOURCE, FREEZE, True),
        (Mode.SIMULATED, SOURCE, tags(security=["C"]), True),
        (Mode.LIVE, "oversight", COMMITMENT, False),
        (Mode.SIMULATED, "oversight", REVEAL, False),
        (Mode.LIVE, SOURCE, NEW_INDEX, False),
    ],
)
def test_what_needs_no_proposal(tmp_path, mode, source, body, opening):
    assert with_unproposed(tmp_path, mode, source, body, opening).audit().notes == []


@pytest.mark.parametrize(
    ("mode", "source", "body", "opening"),
    [
        (Mode.REPLAY, SOURCE, FREEZE, False),
        (Mode.REPLAY, "import-1", FREEZE, True),
        (Mode.REPLAY, "oversight", COMMITMENT, False),
        (Mode.LIVE, SOURCE, FREEZE, True),
        (Mode.LIVE, SOURCE, REVEAL, False),
        (Mode.LIVE, "oversight", FREEZE, False),
        (Mode.LIVE, "proposal-01", FREEZE, False),
        (Mode.LIVE, SOURCE, RulebookVersion(SECOND), False),
        (Mode.LIVE, "oversight", NEW_INDEX, False),
        (Mode.SIMULATED, SOURCE, NEW_INDEX, False),
        (Mode.LIVE, SOURCE, tags(security=["A"]), False),
        (Mode.LIVE, SOURCE, builtin_assets(), False),
    ],
)
def test_any_other_decision_needs_one(tmp_path, mode, source, body, opening):
    with pytest.raises(CheckFailedError, match=f"comes from no proposal, but from {source}"):
        with_unproposed(tmp_path, mode, source, body, opening).audit()


def test_the_log_shows_that_the_last_action_was_cut_off_with_all_its_traces(books):
    books.execute("DELETE FROM actions WHERE id = 5")
    books.execute("UPDATE proposals SET state = 'committed', outcome = ''")
    lacks = "proposal 1 is in the log, and the log of actions lacks its outcome"
    assert books.audit(stopped=False).notes == [lacks]
    with pytest.raises(CheckFailedError, match=lacks):
        books.audit()


@pytest.mark.parametrize(
    ("state", "kept", "lacks"),
    [
        (ProposalState.FAILED, 4, "the outcome"),
        (ProposalState.COMMITTED, 3, "compliance-1's approval"),
        (ProposalState.COMMITTED, 2, "the making"),
    ],
)
def test_the_record_shows_that_actions_were_cut_off(tmp_path, state, kept, lacks):
    books = Books(tmp_path, LOG)
    approve(books.database, "intervention", ASKED, state=state)
    assert books.audit().notes == []
    books.execute(f"DELETE FROM actions WHERE id > {kept}")
    with pytest.raises(CheckFailedError, match=f"lacks {lacks} of proposal 1"):
        books.audit(stopped=False)
