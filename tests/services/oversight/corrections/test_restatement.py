"""Previewing and carrying out a correction. The index opens with 6 A at 10 and 8 B at 5."""

import asyncio
from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.services.oversight.corrections.rig import on_bus, oversight_in, send
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.logs import adopt, clock, event, listed, prices, supplies, trade
from truemark.archive.segments import End
from truemark.engine import pipeline
from truemark.engine.instants import MINUTE, SECOND
from truemark.engine.log import SOURCE, Corrections, Entry, OutcomePiece, Restatement
from truemark.errors import InputError
from truemark.proposals import Correction
from truemark.runtime.bus import INPUT
from truemark.v1 import correction_pb2
from truemark.wire.entries import decode_entry
from truemark.wire.mapping import to_message
from truemark_oversight.corrections import builder, restatement
from truemark_oversight.corrections.builder import RestatementBuilder
from truemark_oversight.corrections.restatement import CorrectionKind
from truemark_oversight.proposals import Assessment, Proposal, ProposalState

OPENING = listed(day(15), A=(10, 6), B=(5, 8))
RIGHT = Corrections(market=prices(day(17), A=12).series)
CLOSE = day(17, "16:00")


def log_of(*bodies):
    return [replace(entry, source=SOURCE) for entry in logs.entries(bodies)]


def wrong_log(ticks=False, **policy):
    """A is wrongly 20 on the 17th."""
    index = adopt(small("HODL5", corrections=policy))
    bodies = [OPENING, trade(day(15), 1), clock(day(16)), prices(day(17), A=20)]
    return log_of(index, *bodies, prices(day(18), A=11), clock(day(19), ticks))


def body(corrections=None, **others):
    correction = Correction(corrections or Corrections(), **others)
    return to_message(correction, correction_pb2.Correction).SerializeToString()


def proposal(data, number=1):
    facts = ("correction", "operator-1", 0, "a wrong price", data, Assessment("", [], []))
    return Proposal(number, *facts, ProposalState.COMMITTED, "", ["compliance-1"])


async def played(oversight):
    entries = list(map(decode_entry, await on_bus(oversight)))
    written = sum(isinstance(entry.body, Restatement) for entry in entries)
    return logs.Outcome(pipeline.run(entries)), written


def revisions(outcome):
    return [(each.time, each.level, each.revision) for each in outcome.levels if each.revision]


@pytest.fixture
async def oversight(tmp_path, monkeypatch):
    # No publication runs here.
    monkeypatch.setattr(restatement, "_PUBLISHING_SECONDS", 0)
    async with oversight_in(tmp_path, max_payload=16 * 1024) as oversight:
        yield oversight


async def test_the_preview_reads_the_archive_and_then_what_only_the_bus_has(oversight):
    await send(oversight, wrong_log(ticks=True, threshold="0.02"))
    oversight.archive.append(End(), (await on_bus(oversight))[:5])
    await oversight.runtime.bus.jetstream.purge_stream(INPUT, seq=6)
    slightly = prices(day(18), A="11.1").series
    found = await CorrectionKind(oversight).assess(
        body(Corrections(market=RIGHT.market + slightly)), ""
    )
    shown = {each.title: each.rows for each in found.preview}
    assert shown["Closes"] == [
        ["HODL5", "2024-01-17T16:00:00Z", "160.00", "112.00", "-30.00%", "as revision 1"],
        ["HODL5", "2024-01-18T16:00:00Z", "106.00", "106.60", "+0.57%", "no: within 2%"],
    ]
    # Two days at 15 s, less the two closes.
    assert shown["Ticks"] == [["HODL5", "0", "11,518"]]
    assert (found.title, found.subjects) == ("Correct HODL5: 1 close restated", ["A", "HODL5"])


async def test_the_preview_shows_what_carries_into_units(oversight):
    await send(
        oversight, log_of(adopt(small("LYCI")), OPENING, supplies(day(16), B=800), clock(day(18)))
    )
    right = Corrections(market=supplies(day(16), B=8).series)
    found = await CorrectionKind(oversight).assess(body(right), "")
    carried = {each.title: each.rows for each in found.preview}["What carries into later levels"]
    assert ["LYCI", "units of B", "800", "8"] in carried


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"\xff", "not a usable"),
        (body(), "is empty"),
        (body(RIGHT, since=day(18), until=day(17)), "must start before it ends"),
        (body(Corrections(market=prices(day(20), A=1).series)), "after the log's clock"),
        (body(Corrections([event("exclude_feed", day(15), venues=["krakn"])])), "are kraken"),
        (body(Corrections([event("freeze", day(15), ticker="HODL6")])), "no index 'HODL6'"),
        (body(Corrections([event("reveal", day(15), token="x")])), "cannot be back-dated"),
        (body(Corrections(retracted=[event("freeze", day(15))])), "no such freeze"),
        (body(retracted_proposals=[7]), "7 has put no directive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_correction_that_makes_no_sense_is_refused(oversight, data, said):
    await send(oversight, wrong_log())
    with pytest.raises(InputError, match=said):
        await CorrectionKind(oversight).assess(data, "")


async def test_two_replicas_and_a_restart_restate_once(oversight):
    await send(oversight, wrong_log())
    approved = proposal(body(RIGHT))
    said = await asyncio.gather(*(CorrectionKind(oversight).carry_out(approved) for _ in range(2)))
    await send(oversight, [Entry(SOURCE, 99, clock(day(20)))])
    before = await played(oversight)
    said.append(await CorrectionKind(oversight).carry_out(approved))
    outcome, written = await played(oversight)
    assert (revisions(outcome), written) == ([(CLOSE, 112, 1)], before[1])
    assert all(each.startswith("restated at log position 9; levels revised: 1,") for each in said)


@pytest.mark.parametrize(("source", "written"), [(SOURCE, 1), ("another-clock", 2)])
async def test_it_tries_again_when_a_clock_entry_gets_in_between(
    oversight, monkeypatch, source, written
):
    await send(oversight, wrong_log())
    encoded = RestatementBuilder.encoded
    late = [Entry(source, 99, prices(day(19, "01:00"), B=6)), Entry(source, 99, clock(day(20)))]

    async def overtaken(*arguments):
        data = await encoded(*arguments)
        await send(oversight, late)
        late.clear()
        return data

    monkeypatch.setattr(RestatementBuilder, "encoded", overtaken)
    await CorrectionKind(oversight).carry_out(proposal(body(RIGHT)))
    await send(oversight, [Entry(SOURCE, 100, clock(day(21)))])
    outcome, found = await played(oversight)
    assert (revisions(outcome), found) == ([(CLOSE, 112, 1)], written)
    assert outcome.values[-1] == 6 * 11 + 8 * 6


async def test_two_proposals_at_once_build_on_each_other(oversight):
    await send(oversight, wrong_log())
    other = Corrections(market=prices(day(17), B=4).series)
    both = proposal(body(RIGHT, until=CLOSE), 1), proposal(body(other, until=CLOSE), 2)
    await asyncio.gather(*(CorrectionKind(oversight).carry_out(each) for each in both))
    assert revisions((await played(oversight))[0])[1:] == [(CLOSE, 6 * 12 + 8 * 4, 2)]


async def test_a_proposals_directives_are_retracted_and_its_data_is_not(oversight):
    *entries, last = wrong_log()
    override = Entry("proposal-1", 0, event("override_price", day(18), "B", amount="7.5"))
    await send(oversight, [*entries, override, last])
    corrections = CorrectionKind(oversight)
    await corrections.carry_out(proposal(body(retracted_proposals=[1]), 2))
    outcome, _ = await played(oversight)
    assert [each.level for each in outcome.closes[-2:]] == [Decimal(126), Decimal(106)]
    await corrections.carry_out(proposal(body(RIGHT), 3))
    with pytest.raises(InputError, match="proposal 3 corrected data"):
        await corrections.assess(body(retracted_proposals=[3]), "")


async def test_a_log_of_the_first_release_takes_no_more_than_one_message(oversight):
    entries = wrong_log(ticks=True, scope="ticks")
    old = [
        replace(e, body=replace(e.body, engine_version=0)) if e.kind == "clock" else e
        for e in entries
    ]
    await send(oversight, old)
    corrections = CorrectionKind(oversight)
    with pytest.raises(InputError, match=r"larger than the 16,384 bytes .* --start and --end"):
        await corrections.carry_out(proposal(body(RIGHT)))
    said = await corrections.carry_out(proposal(body(RIGHT, until=day(17, "00:59:59")), 2))
    assert "position 9; levels revised: 240," in said


async def test_a_large_restatement_outlasts_a_crash_a_clock_entry_and_a_second_replica(
    oversight, monkeypatch
):
    index = adopt(small("HODL5", corrections={"scope": "ticks"}))
    wrong = [prices(day(17), A=20), clock(day(17, "12:00"), True)]
    await send(oversight, log_of(index, OPENING, clock(day(17) - MINUTE), *wrong))
    approved, bus, sent = proposal(body(RIGHT)), oversight.runtime.bus, []

    async def crashing(*arguments, publish=bus.publish, **options):
        sent.append(await publish(*arguments, **options))
        if len(sent) == 2:
            raise ConnectionAbortedError
        return sent[-1]

    monkeypatch.setattr(bus, "publish", crashing)
    with pytest.raises(ConnectionAbortedError):
        await CorrectionKind(oversight).carry_out(approved)
    await send(oversight, [Entry(SOURCE, 99, clock(day(17, "12:01"), True))])
    assert revisions((await played(oversight))[0]) == []
    said = await asyncio.gather(*(CorrectionKind(oversight).carry_out(approved) for _ in range(2)))
    # The grace keeps back the tick of 12:01:00.
    ticks = range(day(17), day(17, "12:01"), 15 * SECOND)
    assert revisions((await played(oversight))[0]) == [(time, 112, 1) for time in ticks]
    assert all("levels revised: 2,884," in each for each in said)
    bodies = [decode_entry(each).body for each in await on_bus(oversight)]
    pieces = [each.digest for each in bodies if isinstance(each, OutcomePiece)]
    assert 2 < len(pieces) == len({*pieces})
    assert bodies[-1].pieces == pieces


@pytest.fixture
def recomputations(monkeypatch):
    """The drafts that were worked out from their start."""
    drafts, recomputed = [], restatement.recomputed

    def noted(log, draft, *others):
        drafts.append(draft)
        return recomputed(log, draft, *others)

    monkeypatch.setattr(restatement, "recomputed", noted)
    return drafts


async def test_approvals_and_the_commitment_only_read_on(oversight, recomputations):
    await send(oversight, wrong_log()[:-2])
    await send(oversight, [Entry(SOURCE, 50, clock(day(18)))])
    corrections, asked = CorrectionKind(oversight), proposal(body(RIGHT))
    asked = replace(asked, assessment=await corrections.assess(asked.body, asked.reason))
    for date, state in ((19, ProposalState.PENDING), (20, ProposalState.APPROVED)):
        await send(oversight, [Entry(SOURCE, 50 + date, clock(day(date)))])
        found = await corrections.reassess(replace(asked, state=state))
        assert found.title == f"Correct HODL5: {date - 17} closes restated"
    await corrections.carry_out(asked)
    closes = [(day(date, "16:00"), 112, 1) for date in (17, 18, 19)]
    assert (revisions((await played(oversight))[0]), len(recomputations)) == (closes, 1)
    # An audit wants a clock from after the last approval.
    assert decode_entry((await on_bus(oversight))[-1]).body.decided == day(20)


async def test_kept_work_is_redone_once_a_deadline_passes_or_another_restatement_counts(
    oversight, recomputations, monkeypatch
):
    steps = []
    monkeypatch.setattr(builder, "report", lambda step, _: steps.append(step))
    await send(oversight, wrong_log(deadline="3d"))
    corrections, asked = CorrectionKind(oversight), proposal(body(RIGHT))

    async def close():
        shown = {each.title: each.rows for each in (await corrections.reassess(asked)).preview}
        return shown["Closes"][0][2:4], shown["Closes"][0][-1], len(recomputations)

    assert await close() == await close() == (["160.00", "112.00"], "as revision 1", 1)
    assert "no longer has the preview's work" in steps[-1]
    other = Corrections(market=prices(day(17), B=4).series)
    await CorrectionKind(oversight).carry_out(proposal(body(other, until=CLOSE), 2))
    assert await close() == (["152.00", "104.00"], "as revision 2", 3)
    await send(oversight, [Entry(SOURCE, 99, clock(day(21)))])
    assert await close() == (["152.00", "104.00"], "no: older than 3d", 4)
    assert "the preview's work is out of date" in steps[-1]


async def test_a_removed_trade_is_shown_as_logged_and_bars_those_with_an_interest(oversight):
    await send(oversight, wrong_log())
    corrections = CorrectionKind(oversight)
    asked = await corrections.normalised(body(Corrections(removed=trade(day(15), 1).markets)))
    found = await corrections.assess(asked, "")
    shown = ["removed kraken BTC/USD trade", "2024-01-15T00:00:00Z", "1 at 1"]
    assert found.preview[0].rows == [shown]
    assert {"BTC", "kraken"} <= {*found.subjects}
