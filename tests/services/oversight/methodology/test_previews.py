"""With A capped at c, the index stands at 100 × (1 + c) in place of 160."""

from decimal import Decimal

import pytest

from tests.services.oversight.methodology.harness import NOW, Harness, body, rules
from tests.support.baskets import day, small
from tests.support.databases import database_url
from tests.support.logs import book, clock, prices, rate, top, trade
from truemark.engine.clock import Mode
from truemark.engine.instants import DAY, MINUTE
from truemark.engine.log import Corrections, Restatement
from truemark.engine.restating import Recomputation
from truemark.errors import InputError
from truemark.record.api_keys import ApiKeys
from truemark.v1.methodology_service_pb2 import MethodologyChange
from truemark_oversight.methodology.change import change_in

ALONE = (("compliance",),)
BOTH = (("compliance",), ("committee",))


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    """For tests that change nothing."""
    folder = tmp_path_factory.mktemp("quiet")
    harness = Harness(database_url("sqlite", folder), folder)
    yield harness
    harness.database.engine.dispose()


def shown(assessment, title):
    return next(each for each in assessment.preview if each.title.startswith(title))


def test_the_preview_has_the_difference_the_backtest_and_the_terms(quiet):
    assessment = quiet.assess(rules(cap="0.5"))
    assert shown(assessment, "What changes").rows == [["weighting.cap", "not set", "0.5"]]
    closes = shown(assessment, "Backtest").rows
    assert closes[0] == ["2024-01-15T16:00:00Z", "100.00", "100.00", "+0.00%"]
    assert closes[-1] == ["2024-01-19T16:00:00Z", "160.00", "150.00", "-6.25%"]
    weights = shown(assessment, "Weights").rows
    assert weights == [["A", "60.00%", "50.00%"], ["B", "40.00%", "50.00%"]]
    assert shown(assessment, "Approval").notes == [
        "It is material: it moves the last level by -6.25%, more than 3%.",
        "Its notice is at least 60d, from approval.",
        "If approved now, it takes effect at 2024-03-20T00:00:00Z.",
    ]
    assert assessment.subjects == ["A", "B", "HODL5"]


# 155.20 is exactly 3% below 160.
@pytest.mark.parametrize(("cap", "needs"), [("0.552", ALONE), ("0.5519", BOTH)])
def test_only_more_than_three_percent_is_material(quiet, cap, needs):
    assert quiet.assess(rules(cap=cap)).needs == needs


@pytest.mark.parametrize(
    ("changes", "fields", "ground"),
    [
        ({"name": "Two"}, {"material": True}, "its proposer says so"),
        ({"name": "Two"}, {"changes_members": True}, "it changes members at once"),
        ({"selection": top(3), "rebalance": {"rule": "daily"}}, {}, "it changes members at once"),
        ({"end": "2024-06-30"}, {}, "it ends the index"),
        ({"changes": {"notice_of_material": "1d"}}, {}, "it changes the rules for changes"),
        ({"eligibility": {"max_data_age": "1s"}}, {}, "the backtest has no last level"),
    ],
)
def test_other_grounds_for_being_material(quiet, changes, fields, ground):
    assessment = quiet.assess(rules(**changes), **fields)
    assert assessment.needs == BOTH
    assert ground in shown(assessment, "Approval").notes[0]
    assert "at least 60d" in shown(assessment, "Approval").notes[1]


@pytest.mark.parametrize(
    ("rulebook", "fields", "problem"),
    [
        (rules(currency="EUR"), {}, "currency cannot change"),
        (rules(1, cap="0.5"), {}, "version must be above 1"),
        (rules(3, cap="0.5"), {}, "version must be 2"),
        (rules(), {}, "the same as version 1"),
        (rules(ticker="NEW"), {}, "there is no index 'NEW'"),
        (rules(1), {"launches": True}, "there is an index HODL5 already"),
        (rules(ticker="NEW"), {"launches": True, "effective": NOW - 1}, "has passed"),
        (rules(ticker="NEW"), {"launches": True, "effective": day(30)}, "before the effective"),
        (rules(ticker="NEW", end="2024-01-18"), {"launches": True}, "before its first value"),
        (rules(cap="0.5"), {"effective": NOW + 60 * DAY - 1}, "needs 60d of notice, as it is"),
        (rules(name="Two"), {"effective": NOW - 1}, "earliest effective time is 2024-01-20"),
        (rules(end="2024-03-19"), {}, "the last close, on 2024-03-19, is before 2024-03-20"),
        (rules(cap="0.5"), {"short_notice_reason": "unused"}, "needs an effective time"),
        (rules(cap="0.5"), {"short_notice_reason": "unused", "effective": NOW}, "needs 1d"),
        (rules(cap="0.5"), {"effective": -1}, "outside the years"),
    ],
)
def test_refusals(quiet, rulebook, fields, problem):
    with pytest.raises(InputError, match=problem):
        quiet.assess(rulebook, **fields)


@pytest.mark.parametrize(
    "data", [b"\xff", b"", MethodologyChange(rulebook='{"ticker": "X"}').SerializeToString()]
)
def test_a_body_that_is_no_change_is_refused(data):
    assert change_in(body(rules())).rulebook == rules()
    with pytest.raises(InputError, match="is not"):
        change_in(data)


def test_only_an_index_with_no_licensee_can_have_a_shorter_notice(harness):
    def assess():
        return harness.assess(rules(cap="0.5"), NOW + 5 * DAY, short_notice_reason="nobody uses it")

    keys, limits = ApiKeys(harness.database), {"calls_per_minute": 1, "streams": 1}
    keys.create("issuer-1", ["LYCI"], **limits)
    for tickers in (["HODL5"], None):
        key_id, _ = keys.create("issuer-2", tickers, **limits)
        with pytest.raises(InputError, match="has a licensee"):
            assess()
        keys.revoke(key_id)
    assert shown(assess(), "Approval").notes[-1].endswith("nobody uses it")


@pytest.mark.parametrize("change", [{"name": "Two"}, {"cap": "0.5"}])
def test_hodl5_gives_sixty_days_of_any_change_whatever_the_reason(new_harness, change):
    harness = new_harness(first=small("HODL5"))
    proposed = rules(changes={}, **change)
    with pytest.raises(InputError, match="needs 60d of notice"):
        harness.assess(proposed, NOW + 59 * DAY, short_notice_reason="nobody uses it")
    assert harness.assess(proposed, NOW + 60 * DAY).needs == (ALONE if "name" in change else BOTH)


def test_an_index_that_has_ended_cannot_be_revived(new_harness):
    with pytest.raises(InputError, match="ended on 2024-01-18"):
        new_harness(first=rules(1, end="2024-01-18")).assess(rules())


def test_the_backtest_reads_inputs_as_they_were_corrected(new_harness):
    harness = new_harness()
    fixes = Corrections(market=prices(day(17), A=Decimal(15)).series)
    recomputation = Recomputation(Restatement("a wrong price", 0, NOW, NOW, fixes), [])
    for position, entry in harness.history.entries(0):
        recomputation.read(position, entry)
    harness.write(recomputation.restatement())
    last = shown(harness.assess(rules(cap="0.5")), "Backtest").rows[-1]
    assert last[1:3] == ["130.00", "125.00"]


def test_a_live_launch_names_the_feeds_that_it_would_lack(new_harness):
    harness = new_harness(mode=Mode.LIVE)

    def lacking(built_in, **changes):
        assessment = harness.assess(book(built_in, "2024-01-25", **changes), launches=True)
        return [row[0] for each in assessment.preview if "lack" in each.title for row in each.rows]

    harness.write(trade(NOW, 1, venue="gemini"), clock(day(20, "12:00")), clock(day(21)))
    harness.write(trade(day(21), 1), trade(day(21), 1, venue="bitstamp", base="ETH"))
    harness.write(clock(day(21) + MINUTE))
    venues = {"venues": ["kraken", "bitstamp", "gemini"]}
    assert lacking("BRP-USD", price=venues) == [
        "BTC/USD trades from bitstamp",
        "BTC/USD trades from gemini",
    ]
    assert lacking("LYCI", price={"venues": "all"}) == ["quotes against USD from any venue"]
    assert lacking("BL5M-E", price={"method": "vendor"}) == ["USD/EUR rates"]
    harness.write(rate(day(21), "EUR/USD", "1.1"))
    assert lacking("BL5M-E", price={"method": "vendor"}) == []


def test_a_check_at_approval_finds_a_change_that_has_become_material(new_harness):
    harness = new_harness()
    # A is capped at 58% and has doubled: 158 against 160. Its effective time then passes.
    number = harness.propose(rules(cap="0.58"), NOW)
    harness.write(clock(day(22)))
    assert harness.changes(number) == []
    # With B at 500, 8.4 B and 5.8 A are 4316 against 4120.
    harness.write(prices(day(23), B=500), clock(day(24)))
    assert harness.changes(number) == [
        "It moves the level of HODL5 by +4.76%, and not by −1.25%.",
        "It now needs the approval of the role committee.",
    ]
