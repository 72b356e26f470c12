"""Approvers approve what they saw: each check of an effect, and what follows from it.

HODL5 holds BTC, ETH and XRP, worth 50, 30 and 20 points. AVAX and then DOT are next by rank. Its
review is on 25 January, for the rebalance of the 31st. A directive's time 0 is "now".
"""

import asyncio
import json

import pytest
from sqlalchemy import select, update

from tests.services.oversight.governance.rig import meanwhile, person, reaching
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.logs import adopt, book, clock, event, listed, prices, supplies, top, trade
from truemark.engine import pipeline
from truemark.engine.clock import Clock
from truemark.engine.log import Corrections
from truemark.errors import InputError, NotAllowedError
from truemark.proposals import WHAT_CHANGED
from truemark.record.tables import actions, proposals
from truemark.record.writer import record_frame
from truemark_oversight.governance import conflicts
from truemark_oversight.governance.proposal_store import PreviewChangedError, ProposalStore
from truemark_oversight.governance.workflow import ProposalExecutor
from truemark_oversight.interventions import intervention_service

NOW, REVIEWED = day(16, "10:00"), day(26, "10:00")
MARKET = listed(day(15), BTC=(50, 10), ETH=(30, 10), XRP=(20, 10), AVAX=(10, 10), DOT=(5, 10))
COMMITTEE = "Why it also needs the committee"


async def opened(bench, *bodies, until=NOW, **changes):
    rules = {"eligibility": {"max_data_age": "60d", "exclude_tags": ["security"]}} | changes
    index = adopt(small("HODL5", selection=top(3), **rules))
    await bench.write(index, MARKET, *bodies, clock(until))


def shown(proposal):
    return {each.title: each for each in proposal.assessment.preview}


def reasons(proposal):
    exhibit = shown(proposal).get(COMMITTEE)
    assert len(proposal.assessment.needs) == (2 if exhibit else 1)
    return exhibit.notes if exhibit else []


def override(amount, time=0, asset="BTC"):
    return event("override_price", time, asset, amount=amount)


async def played(bench):
    return logs.Outcome(pipeline.run(entry for _, entry in await bench.logged()))


async def test_of_two_deletions_the_second_brings_in_dot_and_is_asked_again(bench):
    await opened(bench)
    conflicts.declare(bench.oversight.database, person("compliance-1"), "DOT", "a holding")
    first, second = [await bench.propose(event("deletion", 0, asset)) for asset in ("XRP", "ETH")]
    assert all(
        {"AVAX", "DOT"} & {*each.assessment.subjects} == {"AVAX"} for each in (first, second)
    )
    await bench.approve(second, "committee-1")
    await bench.enact(first)

    with pytest.raises(PreviewChangedError, match="your approval does not count"):
        await bench.approve(second, "compliance-1")
    again = bench.now(second)
    assert (again.state, again.approvers) == ("pending", [])
    assert {
        "No longer: AVAX enters the basket of HODL5.",
        "Now: DOT enters the basket of HODL5.",
        "It now touches DOT.",
    } <= {*shown(again)[WHAT_CHANGED].notes}
    last = bench.oversight.database.rows(select(actions).order_by(actions.c.id))[-1]
    assert (last.action, json.loads(last.detail)["digest"]) == ("ask_again", again.digest)

    with pytest.raises(NotAllowedError, match="conflict of interest in DOT"):
        await bench.approve(second, "compliance-1")
    with pytest.raises(PreviewChangedError, match="than the one that you read"):
        await bench.approve(second, digest=second.digest)
    await bench.approve(second, "operator-2", "committee-1", digest=again.digest[:8])
    await reaching(bench.oversight, second.id, "done")
    await bench.write(clock(day(17)))
    # XRP's 200 buy AVAX at 10, and ETH's 300 buy DOT at 5.
    assert (await played(bench)).units() == {"BTC": 10, "AVAX": 20, "DOT": 60}


@pytest.mark.parametrize("bench", ["sqlite", "postgresql"], indirect=True)
async def test_of_two_approved_at_once_one_is_carried_out_even_by_two_replicas(bench):
    await opened(bench)
    both = [await bench.propose(event("deletion", 0, asset)) for asset in ("XRP", "ETH")]
    for each in both:
        assert (await bench.approve(each, "operator-2", "committee-1")).state == "approved"
    again = await reaching(bench.oversight, both[1].id, "pending", leaders=2)
    assert "DOT" in again.assessment.subjects
    assert [entry.body.asset for _, entry in await bench.logged() if entry.kind == "directive"] == [
        "XRP"
    ]


async def test_a_check_is_void_once_another_proposal_has_begun(bench):
    await opened(bench)
    one, other = [await bench.approve(await bench.propose(override(n))) for n in (50.5, 51)]
    store = ProposalStore(bench.oversight.database)
    begun, _ = store.turn()
    assert store.commit(one.id, one.digest, begun)
    assert not store.commit(other.id, other.digest, begun)
    assert store.turn() == (begun + 1, one.id)


async def test_a_deletion_dated_far_ahead_allows_for_one_that_is_logged_for_before_it(bench):
    await opened(bench, event("deletion", day(21), "XRP"))
    proposal = await bench.propose(event("deletion", day(22), "ETH"))
    assert "DOT" in proposal.assessment.subjects


async def test_a_tick_does_not_ask_again_and_a_real_move_does(bench):
    await opened(bench)
    # From 50 to 52 is 2 points of 100.
    proposal = await bench.propose(override(52))
    await bench.write(prices(day(16, "10:01"), BTC="50.1"), clock(day(16, "10:02")))
    assert (await bench.approve(proposal)).state == "approved"
    await bench.write(prices(day(16, "10:03"), BTC=51), clock(day(16, "10:04")))
    again = await reaching(bench.oversight, proposal.id, "pending")
    # From 101 to 102.
    assert (
        "It moves the level of HODL5 by +0.99%, and not by +2.00%."
        in shown(again)[WHAT_CHANGED].notes
    )
    assert again.approvers == []


async def test_a_withholding_that_would_take_another_close_asks_again(bench):
    await opened(bench)
    proposal = await bench.propose(event("withhold", 0))
    await bench.write(clock(day(16, "17:00")))
    with pytest.raises(PreviewChangedError):
        await bench.approve(proposal)
    notes = shown(bench.now(proposal))[WHAT_CHANGED].notes
    assert "Now: the close of HODL5 at 2024-01-17T16:00:00Z is withheld." in notes


@pytest.mark.parametrize(("price", "goes_through"), [(50, True), (45, False)])
async def test_a_proposal_from_the_first_release_is_held_to_its_tables(bench, price, goes_through):
    await opened(bench)
    proposal = await bench.propose(override(51, day(17)))
    with bench.oversight.database.writing() as connection:
        stored = json.loads(connection.scalar(select(proposals.c.assessment)))
        del stored["effect"]
        connection.execute(update(proposals).values(assessment=json.dumps(stored)))
    await bench.write(prices(day(16, "10:01"), BTC=price), clock(day(16, "10:02")))
    if not goes_through:
        with pytest.raises(PreviewChangedError):
            await bench.approve(proposal)
    await bench.enact(proposal)


STANDING = [
    event("freeze", day(16), ticker="LYCI"),
    event("tag", day(16), "DOT", tag="old"),
    event("admit", day(16), "DOT", ticker="HODL5"),
    event("suspend_restructuring", day(16)),
    event("hold_supply", day(16), "ETH", amount=10),
    event("withhold", day(16, "09:00"), ticker="HODL5"),
    override(20, day(16), "XRP"),
]


async def test_which_directives_change_nothing(bench):
    await opened(bench, adopt(small("LYCI")), *STANDING)
    hodl5 = {"ticker": "HODL5"}
    for is_void, *directives in (
        (True, event("deletion", 0, "AVAX", **hodl5)),
        (True, event("replacement", 0, "AVAX", "DOT", **hodl5)),
        (True, event("fork", 0, "AVAX", "DOT", **hodl5)),
        (True, event("addition", 0, "BTC", weight="0.1", **hodl5)),
        (True, event("adjustment", 0, amount=1, **hodl5)),
        (True, event("freeze", 0, ticker="LYCI")),
        (True, event("freeze", 0, **hodl5), event("unfreeze", 0, **hodl5)),
        (True, event("tag", 0, "DOT", tag="old")),
        (True, event("untag", 0, "BTC", tag="old")),
        (True, event("admit", 0, "DOT", **hodl5)),
        (True, event("suspend_restructuring", 0)),
        (True, event("hold_supply", 0, "ETH", amount=10)),
        (True, event("withhold", 0, **hodl5)),
        (True, event("withhold", day(15), **hodl5)),
        (True, override(20, asset="XRP")),
        # It ends an admission.
        (False, event("deletion", 0, "DOT", **hodl5)),
        # It waits for the end of the freeze.
        (False, event("deletion", 0, "AVAX", ticker="LYCI")),
        (False, event("deletion", day(18), "AVAX", **hodl5)),
        (False, event("deletion", 0, "XRP", **hodl5)),
        (False, event("fork", 0, "BTC", "NEWCOIN", **hodl5)),
        (False, event("freeze", 0)),
        (False, event("freeze", day(18), ticker="LYCI")),
        (False, event("tag", 0, "DOT", tag="new")),
        (False, event("untag", 0, "DOT", tag="old", **hodl5)),
        (False, event("admit", 0, "AVAX", **hodl5)),
        (False, event("suspend_reweighting", 0)),
        (False, event("redenomination", 0, "DOT", ratio=10)),
        # The market's price today, and not tomorrow's.
        (False, override(50)),
    ):
        assert (await bench.propose(*directives)).assessment.effect.is_void == is_void, directives


async def test_a_second_freeze_and_a_second_unfreeze_end_as_no_effect(bench):
    await opened(bench)
    for name in ("freeze", "unfreeze"):
        first, second = [await bench.propose(event(name, 0)) for _ in range(2)]
        await bench.enact(first)
        with pytest.raises(PreviewChangedError):
            await bench.approve(second)
        assert shown(bench.now(second))[WHAT_CHANGED].notes[0] == "It now changes nothing."
        await bench.enact(second, "no effect")


async def test_from_what_size_the_committee_is_needed(bench):
    await opened(bench)
    level = "It moves the level of HODL5 by {}. The limit is 3%."
    assert reasons(await bench.propose(override("52.99"))) == []
    assert reasons(await bench.propose(override(53))) == [level.format("+3.00%")]
    assert (
        reasons(await bench.propose(event("addition", 0, "DOT", weight="0.099", ticker="HODL5")))
        == []
    )
    assert reasons(
        await bench.propose(event("addition", 0, "DOT", weight="0.1", ticker="HODL5"))
    ) == [
        "It moves the weight of DOT in the basket of HODL5 by +10.00 points. "
        "The limit is 10 points."
    ]
    many = [override(f"50.{n}", day(16, f"1{n}:30")) for n in range(1, 8)]
    for hidden in (
        [override(46, day(400))],
        [override("50.5"), override(46, day(30)), event("release_price", day(31), "BTC")],
        [*many, override(46, day(16, "16:45"))],
    ):
        proposal = await bench.propose(*hidden)
        assert reasons(proposal) == [level.format("−4.00%")]
        assert any("96.00" in row for each in proposal.assessment.preview for row in each.rows)
    assert (await bench.approve(proposal, "operator-2", "compliance-1")).state == "pending"
    assert (await bench.approve(proposal, "committee-1")).state == "approved"


async def test_a_rulebook_without_the_table_never_needs_it(bench):
    tables = json.loads(adopt(small("HODL5")).document)
    del tables["committee"]
    await bench.write(logs.RulebookVersion(json.dumps(tables)), MARKET, clock(NOW))
    assert reasons(await bench.propose(override(1))) == []


async def test_the_parts_of_a_split_change_are_added_up(bench):
    await opened(bench)
    first, second = (
        await bench.propose(override(52)),
        await bench.propose(override(32, asset="ETH")),
    )
    await bench.enact(first)
    with pytest.raises(PreviewChangedError):
        await bench.approve(second)
    # From 102 to 104.
    assert reasons(bench.now(second)) == [
        "It moves the level of HODL5 by +1.96%, and by +3.96% with proposal 1 of the last 7 days. "
        "The limit is 3%."
    ]
    assert reasons(await bench.propose(event("release_price", 0, "BTC"))) == []


async def test_a_change_of_feeds_is_measured_by_the_last_fixing(bench):
    venues = (("kraken", 100), ("gemini", 110), ("bitfinex", 120))
    trades = [trade(day(15, "14:30"), price, venue=venue) for venue, price in venues]
    await bench.write(adopt(book("BRP-USD", "2024-01-15")), *trades, clock(day(15, "16:00")))
    out, back = (
        event(name, time, venues=["bitfinex"])
        for name, time in (("exclude_feed", day(30)), ("restore_feed", day(40)))
    )
    # From 110 to 105.
    assert "BRP-USD by −4.55%" in reasons(await bench.propose(out, back))[0]
    await bench.enact(await bench.propose(event("exclude_feed", 0, venues=["gemini"])))
    await bench.enact(await bench.propose(event("exclude_feed", 0, venues=["gemini"])), "no effect")


async def test_the_least_change_to_a_pro_forma_is_shown_and_so_is_a_distant_one(bench):
    await opened(bench, until=REVIEWED)
    exhibit = (await bench.preview(event("redenomination", day(30), "XRP", ratio=10)))[
        "HODL5: the pro-forma"
    ]
    assert "The units of XRP go from 10 to 100." in exhibit.notes
    proposal = await bench.propose(event("deletion", day(31), "XRP"))
    # 100 of 900.
    assert ["AVAX", "\N{EN DASH}", "11.11%", "enters"] in shown(proposal)[
        "HODL5: the pro-forma"
    ].rows
    assert "HODL5: the pro-forma" not in await bench.preview(override(51))

    proposal = await bench.correct(Corrections(market=supplies(day(15), XRP="10.0001").series))
    # 200.002 of 1000.002.
    assert ["XRP", "20.0000%", "20.0002%", ""] in shown(proposal)["HODL5: the pro-forma"].rows


@pytest.mark.parametrize("fault", ["slow", "broken"])
async def test_a_freeze_waits_for_no_preview_and_no_other_proposal(bench, monkeypatch, fault):
    await opened(bench)
    for frames in pipeline.run(entry for _, entry in await bench.logged()):
        record_frame(bench.oversight.database, frames.levels)
    correction = await bench.approve(
        await bench.correct(Corrections(market=prices(day(15), BTC=51).series))
    )
    waiting = await bench.approve(await bench.propose(event("tag", 0, "DOT", tag="new")))
    assert ProposalStore(bench.oversight.database).commit(correction.id)

    async def fail(*_):
        if fault == "broken":
            raise OSError("the snapshots are away")
        await asyncio.Event().wait()

    async def under_way(*_):
        await asyncio.Event().wait()

    monkeypatch.setattr(bench.oversight.kinds["correction"], "carry_out", under_way)
    monkeypatch.setattr(intervention_service, "read_head_state", fail)
    for name in ("_FREEZE_SECONDS", "_FREEZE_CHECK_SECONDS"):
        monkeypatch.setattr(intervention_service, name, 0.01)
    with pytest.raises(InputError, match="no index HODL6"):
        await bench.propose(event("freeze", 0, ticker="HODL6"))
    freeze = await bench.propose(event("freeze", 0))
    assert freeze.assessment.subjects == ["HODL5"]
    assert "none could be made" in shown(freeze)["Warnings"].notes[0]
    await bench.enact(freeze)
    assert (await bench.logged())[-1][1].body == event("freeze", NOW, reason="a reason")
    assert bench.now(waiting).outcome == f"waiting for proposal {correction.id}"


async def test_a_freeze_needs_no_committee_though_it_holds_back_a_large_move(bench):
    await opened(bench, override(100, day(17)))
    proposal = await bench.propose(event("freeze", day(17)))
    assert shown(proposal)["Levels"].rows[0][2:4] == ["150.00", "100.00 frozen"]
    assert reasons(proposal) == []
    assert "announced with its reason" in shown(proposal)["Directives"].notes[-1]


async def test_new_closes_do_not_ask_again_under_a_correction_but_a_revised_one_does(bench):
    await opened(bench, prices(day(16), BTC=52), until=day(17))
    proposal, other = [
        await bench.correct(Corrections(market=prices(day(16), **right).series))
        for right in ({"BTC": 50}, {"ETH": "30.01"})
    ]
    await bench.write(clock(day(19)))
    assert (await bench.approve(proposal)).state == "approved"
    done = await reaching(bench.oversight, proposal.id, "done")
    assert "levels revised: 3," in done.outcome
    with pytest.raises(PreviewChangedError):
        await bench.approve(other)
    assert (
        "Now: the close of HODL5 at 2024-01-16T16:00:00Z goes from 100.00 to 100.01 "
        "(as revision 2)." in shown(bench.now(other))[WHAT_CHANGED].notes
    )


async def test_an_intervention_and_a_correction_do_not_both_pass_on_one_state(bench):
    await opened(bench)
    # With this, DOT is next by rank, and not AVAX.
    correction = await bench.correct(Corrections(market=supplies(day(15), DOT=30).series))
    deletion = await bench.propose(event("deletion", 0, "XRP"))
    await bench.approve(correction)
    await bench.approve(deletion, "operator-2", "committee-1")
    async with asyncio.timeout(60), meanwhile(ProposalExecutor(bench.oversight).lead()):
        while {bench.now(each).state for each in (correction, deletion)} != {"done", "pending"}:
            assert {bench.now(each).state for each in (correction, deletion)} != {"done"}
            await asyncio.sleep(0.02)


async def test_a_correction_that_changes_nothing_has_no_effect_and_a_tag_has_one(bench):
    await opened(bench)
    await bench.enact(
        await bench.correct(Corrections(market=prices(day(15), BTC=50).series)), "no effect"
    )
    await bench.enact(await bench.correct(Corrections([event("tag", day(16), "DOT", tag="new")])))


async def test_a_correction_is_measured_by_the_ticks_that_it_publishes_again(bench):
    spike = [prices(day(16, "09:01"), BTC=60), Clock(day(16, "09:02"), ticks=True)]
    bodies = clock(day(16, "09:00")), *spike, prices(day(16, "09:03"), BTC=50)
    await opened(bench, *bodies, corrections={"scope": "ticks"})
    proposal = await bench.correct(Corrections(market=prices(day(16, "09:01"), BTC=50).series))
    # From 110 to 100.
    assert reasons(proposal) == ["It moves the level of HODL5 by −9.09%. The limit is 3%."]


async def test_a_correction_may_restate_the_levels_and_keep_the_basket(bench):
    await opened(bench, prices(day(24), AVAX=25), until=day(33))
    right = prices(day(24), AVAX=10).series
    proposal = await bench.correct(Corrections(market=right))
    for title in ("Reviews", "Pro-formas"):
        assert shown(proposal)[title].rows[0][2:] == ["XRP", "AVAX", "change", "as revision 1"]
    assert "--keep-basket" in shown(proposal)["Reviews"].notes[0]
    assert {"XRP", "AVAX"} <= {*proposal.assessment.subjects}
    assert reasons(proposal)

    proposal = await bench.correct(Corrections(market=right, keep_baskets=True))
    assert [row[-1] for row in shown(proposal)["Reviews"].rows] == ["no: it is kept"]
    done = await bench.enact(proposal)
    assert "reviews: 0, pro-formas: 0; reviews kept as published: 1" in done.outcome
    assert (await played(bench)).units().keys() == {"BTC", "ETH", "AVAX"}


async def test_the_first_releases_engine_cannot_keep_a_basket(bench):
    await bench.write(adopt(small("HODL5")), MARKET, Clock(NOW, engine_version=0))
    with pytest.raises(InputError, match="every service has been upgraded"):
        await bench.correct(Corrections(market=MARKET.series, keep_baskets=True))


async def test_a_held_close_is_shown_and_released_by_two_people(bench):
    await opened(bench, guards={"close_move": "0.2"})
    release = event("release_close", 0, ticker="HODL5")
    with pytest.raises(InputError, match="no close of HODL5 is held"):
        await bench.propose(release)
    await bench.write(prices(day(16, "11:00"), BTC=80), clock(day(17)))
    proposal = await bench.propose(release)
    held = ["2024-01-16T16:00:00Z", "130.00", "+30.00%"]
    assert shown(proposal)["HODL5: the held closes"].rows == [held]
    assert reasons(proposal) == []
    await bench.write(clock(day(18)))
    with pytest.raises(PreviewChangedError):
        await bench.approve(proposal)
    await bench.enact(proposal)
    await bench.write(clock(day(18, "01:00")))
    released = [(each.level, each.revision) for each in (await played(bench)).closes[-2:]]
    assert released == [(130, 1), (130, 1)]


async def test_a_supply_that_is_held_as_a_gross_error_can_be_released(bench):
    await opened(bench, supplies(day(16, "08:00"), XRP=10), supplies(day(16, "09:00"), XRP=100))
    await bench.enact(await bench.propose(event("release_supply", 0, "XRP")))
    with pytest.raises(InputError, match="no hold_supply"):
        await bench.propose(event("release_supply", 0, "XRP"))
