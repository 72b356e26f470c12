"""AA is 6 × 10, B 8 × 5 and C 10 × 2, and each basket holds the two largest. Time 0 is "now"."""

from copy import copy
from functools import partial

import pytest

from tests.support.baskets import day, small
from tests.support.logs import adopt, book, clock, event, listed, prices, quote, trade
from truemark.engine.clock import Clock
from truemark.engine.pipeline import Pipeline
from truemark.errors import InputError
from truemark.runtime.frames import FrameWriter
from truemark.runtime.snapshots import Snapshots
from truemark.signing.keys import Keyring
from truemark.wire.frames import PRICES, SELECTIONS, Shard
from truemark_oversight.governance.workflow import propose
from truemark_oversight.interventions.intervention_service import read_head_state
from truemark_oversight.interventions.what_if import WhatIf

NONE = "\N{EN DASH}"
NOW = day(16, "10:00")
NO_SECURITIES = {"eligibility": {"max_data_age": "60d", "exclude_tags": ["security"]}}


async def opened(bench, *tickers, until=NOW):
    books = [adopt(small(ticker, **NO_SECURITIES)) for ticker in tickers]
    await bench.write(*books, listed(day(15), AA=(10, 6), B=(5, 8), C=(2, 10)), clock(until))


async def test_an_override_shows_in_the_level_and_the_weights(bench):
    await opened(bench, "LYCI", "HODL5")
    proposal = await bench.propose(event("override_price", 0, "aa", amount=20, ticker="lyci"))
    assessment = proposal.assessment
    assert assessment.title == "override_price AA in LYCI, amount 20"
    assert assessment.subjects == ["AA", "LYCI"]
    _, levels, weights, *_ = assessment.preview
    assert levels.rows[0] == ["LYCI", "2024-01-16T10:00:00Z", "100.00", "160.00", "+60.00%"]
    assert weights.rows == [["AA", "60.00%", "75.00%", ""], ["B", "40.00%", "25.00%", ""]]
    assert len(await bench.logged()) == 5


async def test_a_tag_shows_at_the_next_rebalance_or_in_a_review_of_today(bench):
    await opened(bench, "LYCI", "HODL5")
    proposal = await bench.propose(event("tag", 0, "AA", tag="Security"))
    shown = {each.title: each.rows for each in proposal.assessment.preview}
    # B is worth 40 and C 20.
    rows = [
        ["B", "40.00%", "66.67%", ""],
        ["C", NONE, "33.33%", "enters"],
        ["AA", "60.00%", NONE, "leaves"],
    ]
    assert shown["LYCI: members and weights after the rebalance of 2024-01-17T00:00:00Z"] == rows
    assert shown["HODL5: a review on the present data"] == rows
    assert proposal.assessment.subjects == ["AA", "C", "HODL5", "LYCI"]


async def test_a_deletion_after_the_review_shows_in_the_pro_forma_and_notices_are_shown(bench):
    await opened(bench, "HODL5", until=day(26))
    shown = await bench.preview(event("deletion", 0, "B"))
    assert shown["HODL5: the pro-forma"].rows == [
        ["AA", "60.00%", "75.00%", ""],
        ["C", NONE, "25.00%", "enters"],
        ["B", "40.00%", NONE, "leaves"],
    ]
    shown = await bench.preview(event("addition", 0, "AA", weight="0.1", ticker="HODL5"))
    assert shown["Notices"].rows[0][2:] == ["with", "AA was not added: it is a member already"]


async def test_a_freeze_an_unfreeze_and_a_withheld_close(bench):
    await opened(bench, "LYCI")
    assert (await bench.preview(event("freeze", 0)))["Levels"].rows[0][3] == "100.00 frozen"
    withheld = (await bench.preview(event("withhold", 0)))["Levels"].rows
    assert withheld == [["LYCI", "2024-01-17T00:00:00Z", "100.00", "withheld", NONE]]
    await bench.write(
        event("freeze", NOW), prices(day(16, "11:00"), AA=11), clock(day(16, "12:00"))
    )
    thawed = (await bench.preview(event("unfreeze", 0)))["Levels"].rows[0]
    assert thawed[2:] == ["100.00 frozen", "106.00", "+6.00%"]


async def test_a_feed_change_prices_the_last_fixing_again_even_after_a_replay(bench):
    prices_by_venue = (("kraken", 100), ("gemini", 102), ("bitfinex", 150))
    await bench.write(
        *(adopt(book(ticker, "2024-01-15")) for ticker in ("BRP-USD", "ERP-USD")),
        *(trade(day(15, "14:30"), price, venue=venue) for venue, price in prices_by_venue),
        clock(day(15, "16:00")),
        Clock(NOW, final=True),
    )
    proposal = await bench.propose(event("exclude_feed", 0, "BTC", venues=["Bitfinex"]))
    _, warnings, fixing = proposal.assessment.preview
    assert "nothing moves any more" in warnings.notes[0]
    assert fixing.rows == [
        ["BTC", "2024-01-15T15:00:00Z", "102", "101", "−0.98%", "gemini, kraken"]
    ]
    assert proposal.assessment.subjects == ["BRP-USD", "BTC", "bitfinex"]


async def test_a_new_roster_shows_in_the_last_prices_and_touches_the_venues_it_drops(bench):
    mids = book("LYCI", "2024-01-15", eligibility={})
    quotes = [quote(day(15), mid - 1, mid + 1, v) for v, mid in (("kraken", 100), ("gemini", 104))]
    await bench.write(adopt(mids), listed(day(15), BTC=(1, 1)), *quotes, clock(day(15, "00:00:30")))
    proposal = await bench.propose(event("venues", 0, venues=["gemini"]))
    last, levels = proposal.assessment.preview[1:]
    assert last.rows == [["BTC", "2024-01-15T00:00:00Z", "102", "104", "+1.96%", "gemini"]]
    assert levels.rows[0][2:] == ["100.00", "101.96", "+1.96%"]
    assert "kraken" in proposal.assessment.subjects


async def test_what_makes_no_sense_is_refused(bench, tmp_path):
    await opened(bench, "LYCI")
    freeze = event("freeze", 0)
    for directives, cause in (
        ([], "from 1 to"),
        ([event("freeze", 0, ticker="NOPE")], "no index NOPE; there are LYCI"),
        ([event("commitment", 0, token="ab")], "oversight's own"),
        ([freeze, event("reveal", 0, token="ab")], "directive 2: a reveal"),
        ([freeze, freeze], "twice"),
        ([event("deletion", 0, "BTCC")], "BTCC is not in the asset register"),
        ([event("deletion", 0, "<b>")], "not a symbol"),
        ([event("fork", 0, "AA", "aa")], "must differ"),
        ([event("exclude_feed", 0, venues=["krakn"])], "no feed from krakn"),
        ([event("unfreeze", 0)], "no freeze is in force"),
        ([event("freeze", day(18)), event("unfreeze", day(17))], "no freeze is in force"),
        ([event("release_supply", 0, "AA")], "no hold_supply"),
        ([event("restore_feed", 0, venues=["kraken"])], "no exclude_feed"),
        ([event("signing_key", 0, token="abc")], "64 hex digits"),
        ([event("signing_key", 0, token="ab" * 32)], "private half"),
    ):
        with pytest.raises(InputError, match=cause):
            await bench.propose(*directives)
    with pytest.raises(InputError, match="not an Intervention"):
        await propose(bench.oversight, None, "intervention", "", b"\xff", preview_only=True)
    key = Keyring(tmp_path / "keys").new().public_key
    assert list(await bench.preview(event("signing_key", 0, token=key.upper()))) == ["Directives"]
    assert "Warnings" not in await bench.preview(event("unfreeze", day(17)), freeze)


async def test_a_time_that_is_past_or_far_ahead_is_pointed_out(bench):
    await opened(bench, "LYCI")
    for directive, words in (
        (event("freeze", day(15)), "acts only from its place in the log.*propose a correction"),
        (event("redenomination", day(16), "AA", ratio=10), "stay wrong.*propose a correction"),
        (event("redenomination", 0, "AA", ratio=10), "has no time"),
        (event("fork", 0, "AA", "NEWCOIN"), "NEWCOIN is not in the asset register"),
    ):
        warning, *_ = (await bench.preview(directive))["Warnings"].notes
        assert all(part in warning for part in words.split(".*"))
    shown = await bench.preview(event("override_price", day(400), "AA", amount=20))
    assert "as if it began now" in shown["Warnings"].notes[0]
    assert shown["Levels"].rows[0][1:4] == ["2024-01-16T10:00:00Z", "100.00", "160.00"]


@pytest.mark.parametrize("saved_after", [(1, 2, 3), (3, 2, 1), (2, 3, 0)])
async def test_snapshots_from_different_positions_give_the_present(bench, saved_after):
    await opened(bench, "LYCI", "HODL5")
    for number, price in ((17, 11), (18, 12), (19, 15)):
        await bench.write(prices(day(number), AA=price), clock(day(number, "18:00")))
    whole, count = Pipeline(), 0
    for position, entry in await bench.logged():
        if frames := whole.read(position, entry):
            count += 1
            await FrameWriter(bench.bus, PRICES, Shard()).write(partial(copy, frames.prices))
            await FrameWriter(bench.bus, SELECTIONS, Shard()).write(partial(copy, frames.selection))
            for name, due in zip(("pricing", "selection", "calculation"), saved_after, strict=True):
                if count == due:
                    state = getattr(whole, name).snapshot()
                    await Snapshots(bench.bus, name).save(Shard(), position, count, state)
    what_if = WhatIf(await read_head_state(bench.bus))
    for ticker in ("LYCI", "HODL5"):
        last = what_if.calculation.basket(ticker).last
        # 6 × 15 + 8 × 5.
        assert last.level == 130
        assert last == whole.calculation.basket(ticker).last
        assert what_if.selection.membership(ticker) == whole.selection.membership(ticker)
