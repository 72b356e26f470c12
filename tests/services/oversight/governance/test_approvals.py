"""Who may decide what."""

import asyncio

import pytest

from tests.services.oversight.governance.rig import LOCAL_KEY, person, reaching
from truemark.errors import InputError, NotAllowedError
from truemark.record.staff import Role, add_person, remove_person
from truemark.runtime.grpc_errors import RefusedError
from truemark_oversight.governance import conflicts
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.governance.workflow import decide, propose


async def proposed(oversight, body=b"ordinary"):
    return (await propose(oversight, person("operator-1"), "memo", "a reason", body)).id


async def state_after(oversight, name, number, decision="approve", comment=""):
    return (await decide(oversight, person(name), number, decision, comment)).state


async def test_it_takes_a_second_person_who_is_no_auditor(oversight):
    number = await proposed(oversight)
    for name, cause in (("operator-1", "their own"), ("auditor-1", "only reads")):
        for decision in ("approve", "reject"):
            with pytest.raises(NotAllowedError, match=cause):
                await state_after(oversight, name, number, decision, "why")
    with pytest.raises(NotAllowedError, match="only reads"):
        await propose(oversight, await oversight.person(LOCAL_KEY), "memo", "a reason", b"")
    with pytest.raises(InputError, match="give a reason"):
        await propose(oversight, person("operator-1"), "memo", " ", b"")
    assert await state_after(oversight, "operator-2", number) == "approved"
    done = await reaching(oversight, number, "done")
    assert (done.outcome, done.approvers) == ("noted", ["operator-2"])
    assert oversight.kinds["memo"].carried_out == [number]


async def test_a_conflict_bars_a_person_until_compliance_ends_it(oversight):
    number, database, operator = await proposed(oversight), oversight.database, person("operator-2")
    for subject in ("lyci", "BTC", "Kraken", f"#{number}"):
        conflicts.declare(database, operator, subject, "a holding")
        with pytest.raises(NotAllowedError, match=f"conflict of interest in {subject.upper()}"):
            await state_after(oversight, "operator-2", number)
        with pytest.raises(NotAllowedError, match="another person, in compliance"):
            conflicts.end(database, person("operator-1"), operator.name, subject, "sold")
        conflicts.end(database, person("compliance-1"), operator.name, subject, "sold")
    conflicts.declare(database, person("compliance-1"), "BTC", "a holding")
    with pytest.raises(NotAllowedError, match="another person"):
        conflicts.end(database, person("compliance-1"), "compliance-1", "BTC", "sold")
    conflicts.declare(database, operator, "ETH", "a holding that this does not touch")
    assert await state_after(oversight, "operator-2", number) == "approved"


@pytest.mark.parametrize(
    "disqualify",
    [
        lambda database: conflicts.declare(database, person("operator-2"), "BTC", "a holding"),
        lambda database: remove_person(database, "operator-2"),
    ],
    ids=["conflict", "removal"],
)
async def test_an_approval_lapses_with_its_approver(oversight, disqualify):
    number = await proposed(oversight)
    assert await state_after(oversight, "operator-2", number) == "approved"
    disqualify(oversight.database)
    assert (await reaching(oversight, number, "pending")).outcome == "an approval no longer counts"
    assert oversight.kinds["memo"].carried_out == []
    assert await state_after(oversight, "committee-1", number) == "approved"


async def test_two_roles_need_two_people(oversight):
    number = await proposed(oversight, b"material")
    with pytest.raises(NotAllowedError, match="needs the role committee or compliance"):
        await state_after(oversight, "operator-2", number)
    assert await state_after(oversight, "both-1", number) == "pending"
    with pytest.raises(NotAllowedError, match="already"):
        await state_after(oversight, "both-1", number)
    assert await state_after(oversight, "compliance-1", number) == "approved"


async def test_a_removed_persons_key_is_void_and_their_name_is_not_reused(staffed):
    oversight, keys = staffed
    assert await oversight.person(keys["operator-2"]) == person("operator-2")
    remove_person(oversight.database, "operator-2")
    for key in (keys["operator-2"], "", "tms_guess"):
        with pytest.raises(RefusedError, match="wrong or missing"):
            await oversight.person(key)
    for name, roles, cause in (
        ("operator-2", [Role.OPERATOR], "was once"),
        ("oversight", [Role.OPERATOR], "cannot be a name"),
        ("auditor-2", [Role.AUDITOR, Role.OPERATOR], "no other"),
    ):
        with pytest.raises(InputError, match=cause):
            add_person(oversight.database, name, roles)


async def test_what_is_settled_or_under_way_stays_so(oversight):
    rejected, withdrawn, committed = [await proposed(oversight) for _ in range(3)]
    with pytest.raises(InputError, match="give a comment"):
        await state_after(oversight, "operator-2", rejected, "reject")
    with pytest.raises(NotAllowedError, match="only its proposer"):
        await state_after(oversight, "operator-2", withdrawn, "withdraw", "no")
    assert await state_after(oversight, "operator-2", rejected, "reject", "no") == "rejected"
    await state_after(oversight, "operator-2", withdrawn)
    assert await state_after(oversight, "operator-1", withdrawn, "withdraw", "no") == "withdrawn"
    await state_after(oversight, "operator-2", committed)
    proposals = ProposalStore(oversight.database)
    assert [proposals.commit(n) for n in (rejected, withdrawn, committed)] == [False, False, True]
    with pytest.raises(NotAllowedError, match="rejected already"):
        await state_after(oversight, "committee-1", rejected)
    with pytest.raises(NotAllowedError, match="committed already"):
        await state_after(oversight, "operator-1", committed, "withdraw", "too late")


async def test_of_decisions_made_at_once_one_stands(oversight):
    number, names = await proposed(oversight), ("operator-2", "compliance-1", "committee-1")
    tries = (state_after(oversight, name, number, "reject", name) for name in names)
    results = await asyncio.gather(*tries, return_exceptions=True)
    assert sorted(isinstance(each, NotAllowedError) for each in results) == [False, True, True]
    assert ProposalStore(oversight.database).get(number).outcome == names[results.index("rejected")]
