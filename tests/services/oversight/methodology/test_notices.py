"""From approval to effect, on both databases. The clock starts at 20 January 2024."""

import pytest

from tests.services.oversight.methodology.harness import (
    COMMITTEE,
    COMPLIANCE,
    NOW,
    OPERATOR,
    rules,
)
from tests.support.baskets import day
from tests.support.logs import clock
from truemark.engine.instants import DAY, MINUTE
from truemark.errors import InputError
from truemark.record.api_keys import ApiKeys
from truemark.record.staff import remove_person
from truemark_oversight.methodology.change_proposals import mark_material
from truemark_oversight.methodology.notices import add_comment, consultation, reply

CAPPED, RENAMED = rules(cap="0.5"), rules(name="Two")
DUE = NOW + 60 * DAY


def comment(harness, number, text="Too low.", confidential=False):
    return add_comment(harness.database, OPERATOR, number, "issuer-1", text, confidential)


def test_notice_runs_from_approval_and_each_step_is_announced_once(harness):
    number = harness.propose(CAPPED, DUE)
    harness.write(clock(NOW + 2 * DAY))
    assert harness.bulletins() == []
    assert harness.approve(number).effective == DUE + 2 * DAY
    harness.write(clock(DUE + 2 * DAY - 6 * MINUTE))
    assert harness.waits_for(number) == "under notice until 2024-03-22T00:00:00Z"
    harness.write(clock(DUE + 2 * DAY - 5 * MINUTE))
    harness.enact(number)
    ((title, text),) = harness.bulletins()
    assert title == "HODL5 version 2 will take effect at 2024-03-22T00:00:00Z"
    assert text.splitlines() == [
        "weighting.cap: from not set to 0.5.",
        "This is material. Comments are invited until 2024-03-22T00:00:00Z.",
        "Reason: to spread risk",
    ]
    harness.write(clock(DUE + 3 * DAY))
    for _ in range(2):
        assert [title for title, _ in harness.bulletins()[1:]] == ["HODL5 version 2 is in effect"]


def test_a_material_change_waits_for_every_reply_and_confidences_are_kept(harness):
    number = harness.propose(CAPPED)
    with pytest.raises(InputError, match="has no consultation"):
        comment(harness, number)
    harness.approve(number)
    public, private = (
        comment(harness, number),
        comment(harness, number, "We hedge.", confidential=True),
    )
    harness.write(clock(DUE))
    assert harness.waits_for(number) == f"waiting for a reply to comment {public}, {private}"
    assert reply(harness.database, COMPLIANCE, public, "It stands.")
    assert harness.waits_for(number) == f"waiting for a reply to comment {private}"
    assert not reply(harness.database, COMPLIANCE, private, "Noted, on hedging.")
    assert harness.waits_for(number) == ""
    assert harness.bulletins()[1:] == [
        ("HODL5 version 2: comment 1", "From issuer-1: Too low."),
        ("HODL5 version 2: reply to comment 1", "It stands."),
    ]
    assert "hedg" not in str(harness.actions())
    assert consultation(harness.database, number)[1][1].reply == "Noted, on hedging."
    for call, problem in (
        (lambda: comment(harness, number), "is over"),
        (lambda: comment(harness, number, " "), "give a comment"),
        (lambda: comment(harness, 2**63), "has no consultation"),
        (lambda: add_comment(harness.database, OPERATOR, number, "a\nb", "x", False), "one line"),
        (lambda: reply(harness.database, COMPLIANCE, public, "Again."), "has a reply already"),
        (lambda: reply(harness.database, COMPLIANCE, 2**63, "To whom?"), "there is no comment"),
    ):
        with pytest.raises(InputError, match=problem):
            call()


def test_a_minor_change_needs_neither_notice_nor_replies(new_harness):
    harness = new_harness()
    number = harness.propose(RENAMED)
    assert harness.approve(number).effective == NOW
    comment(harness, number)
    assert harness.waits_for(number) == ""


def test_the_committee_can_make_a_pending_change_material(harness):
    number = harness.propose(RENAMED, NOW + DAY)
    mark_material(harness.database, COMMITTEE, number, "products carry the name")
    with pytest.raises(InputError, match="needs the committee already"):
        mark_material(harness.database, COMMITTEE, number, "again")
    marked = harness.proposals.approve(COMPLIANCE, number, "")
    assert marked.state == "pending"
    assert "products carry the name" in marked.assessment.preview[-1].notes[0]
    assert harness.proposals.approve(COMMITTEE, number, "").state == "approved"
    assert harness.notice(number).effective == DUE
    with pytest.raises(InputError, match="decided already"):
        mark_material(harness.database, COMMITTEE, number, "too late")
    digests = [facts["digest"] for _, _, facts in harness.actions() if "digest" in facts]
    assert digests[0] != digests[1] == digests[2] == digests[3]


def test_changes_go_one_at_a_time_and_a_withdrawal_is_announced(harness):
    first, second = harness.propose(CAPPED), harness.propose(RENAMED)
    harness.approve(first)
    for call in (lambda: harness.assess(RENAMED), lambda: harness.approve(second)):
        with pytest.raises(InputError, match=f"under notice until .*, as proposal {first}"):
            call()
    harness.proposals.withdraw(OPERATOR, first, "issuers object")
    with pytest.raises(InputError, match="is over"):
        comment(harness, first)
    assert harness.assess(RENAMED).title == "Change HODL5 to version 2"
    assert [title for title, _ in harness.bulletins()[1:]] == ["HODL5 version 2 is withdrawn"]


def test_a_change_that_another_has_overtaken_fails(new_harness):
    harness = new_harness()
    first, second = harness.propose(RENAMED), harness.propose(CAPPED)
    harness.approve(first)
    harness.enact(first)
    harness.write(clock(day(21)))
    with pytest.raises(InputError, match="version 2 of HODL5 has taken effect since"):
        harness.approve(second)


@pytest.mark.parametrize(("licensed", "days"), [(False, 5), (True, 60)])
def test_a_licensee_who_comes_before_approval_gets_the_whole_notice(new_harness, licensed, days):
    harness = new_harness()
    number = harness.propose(CAPPED, NOW + 5 * DAY, short_notice_reason="nobody uses it")
    if licensed:
        ApiKeys(harness.database).create("issuer-1", None, calls_per_minute=1, streams=1)
    assert harness.approve(number).effective == NOW + days * DAY
    assert ("nobody uses it" in harness.bulletins()[0][1]) is not licensed


@pytest.mark.parametrize("delayed", ["approval", "reply"])
def test_an_end_fails_when_its_date_can_no_longer_be_kept(new_harness, delayed):
    harness = new_harness()
    number = harness.propose(rules(end="2024-03-20"))
    if delayed == "reply":
        harness.approve(number)
        comment(harness, number)
    harness.write(clock((DUE if delayed == "reply" else NOW) + DAY))
    with pytest.raises(InputError, match="propose a later date"):
        harness.waits_for(number)


def test_a_consultation_opens_again_when_an_approval_lapses(new_harness):
    harness = new_harness()
    number = harness.propose(CAPPED)
    harness.approve(number)
    remove_person(harness.database, COMMITTEE.name)
    harness.write(clock(DUE))
    assert (harness.waits_for(number), harness.proposals.commit(number)) == ("", False)
    assert len(harness.bulletins()) == 1
    assert comment(harness, number) == 1
