"""A restatement revises the past by the rulebook's policy, and puts the state right."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import logs
from tests.support.baskets import day, small
from tests.support.datasets import options, real
from tests.support.logs import adopt, book, clock, event, listed, prices, restatements_in, trade
from tests.support.worlds import LAST, Dice, World
from truemark.engine import pipeline
from truemark.engine.clock import ENGINE_VERSION, Clock
from truemark.engine.instants import EARLIEST, LATEST
from truemark.engine.log import Corrections, Entry, Restatement
from truemark.engine.restating import Recomputation
from truemark.engine.results import Status
from truemark.replay.log import ORIGIN, ReplayLog
from truemark.replay.scope import scoped
from truemark.rulebooks import load_rulebook
from truemark.wire.entries import Logged, decode_entry, encode_entry

# A is wrongly 20 on the 17th, and right again from the 18th.
WRONG = [
    listed(day(15), A=(10, 6), B=(5, 8)),
    clock(day(16)),
    prices(day(17), A=20),
    prices(day(18), A=11),
]
RIGHT = Corrections(market=prices(day(17), A=12).series)


def recomputed(entries, corrections, since=EARLIEST, until=LATEST):
    earlier = restatements_in(enumerate(entries, 1))
    facts = "a wrong input", since, until, day(19), corrections
    work = Recomputation(Restatement(*facts, engine_version=ENGINE_VERSION), earlier)
    for position, entry in enumerate(entries, 1):
        work.read(position, entry)
    return work


def restated(entries, corrections, **span):
    entry = Entry("oversight", len(entries), recomputed(entries, corrections, **span).restatement())
    return [
        *entries,
        decode_entry(Logged(0, 0, "truemark.input.restate.oversight", encode_entry(entry))),
    ]


def then(entries, *bodies):
    return [*entries, *(Entry("later", len(entries) + n, body) for n, body in enumerate(bodies))]


def outcome(entries):
    return logs.Outcome(pipeline.run(entries))


def revisions(entries):
    return [
        (each.time, each.level, each.revision) for each in outcome(entries).levels if each.revision
    ]


def wrong_log(ticks=False, **policy):
    return logs.entries([adopt(small("HODL5", corrections=policy)), *WRONG, clock(day(19), ticks)])


def test_a_wrong_close_gets_a_new_revision_and_the_next_sequence_number():
    levels = outcome(then(restated(wrong_log(), RIGHT), clock(day(20)))).levels
    assert [(each.level, each.revision, each.sequence) for each in levels] == [
        (100, 0, 1),
        (100, 0, 2),
        (160, 0, 3),
        (106, 0, 4),
        (112, 1, 5),
        (106, 0, 6),
    ]
    assert (levels[4].time, levels[4].status) == (day(17, "16:00"), Status.RESTATED)
    assert levels[4].note.startswith("a wrong input")


def test_a_second_restatement_builds_on_the_first():
    twice = restated(restated(wrong_log(), RIGHT), Corrections(market=prices(day(17), B=4).series))
    first, second = day(17, "16:00"), day(18, "16:00")
    assert revisions(twice) == [(first, 112, 1), (first, 104, 2), (second, 98, 1)]


@pytest.mark.parametrize(
    ("policy", "span", "left"),
    [
        ({"threshold": "0.3"}, {}, "within 30%"),
        ({"deadline": "1d"}, {}, "older than 1d"),
        ({}, {"since": day(18)}, "outside the range"),
    ],
)
def test_the_policy_can_leave_a_close_as_it_was(policy, span, left):
    assert [each.left for each in recomputed(wrong_log(**policy), RIGHT, **span).differences] == [
        left
    ]
    assert revisions(restated(wrong_log(**policy), RIGHT, **span)) == []


def test_ticks_are_restated_only_where_the_rulebook_says_so():
    # A day of ticks at 15 s, one of which is the close.
    assert recomputed(wrong_log(ticks=True), RIGHT).ticks_left == {"HODL5": 5759}
    assert len(revisions(restated(wrong_log(ticks=True, scope="ticks"), RIGHT))) == 5760


def test_an_error_that_got_into_the_units_is_taken_out_of_them():
    bodies = [
        adopt(small("LYCI")),
        listed(day(15), A=(10, 6), B=(5, 8)),
        logs.supplies(day(16), B=800),
    ]
    log = logs.entries([*bodies, clock(day(17, "01:00"))])
    later = prices(day(18), B="5.5"), clock(day(18, "01:00"))
    assert outcome(then(log, *later)).values[-1] == Decimal("109.85")
    after = outcome(
        then(restated(log, Corrections(market=logs.supplies(day(16), B=8).series)), *later)
    )
    assert after.values[-1] == 104
    assert [each.time for each in after.compositions if each.revision] == [day(16), day(17)]


def test_a_missed_fixing_is_filled_in_and_a_wrong_directive_is_retracted():
    withheld = event("withhold", day(17))
    trades = [trade(day(number, "14:30"), price) for number, price in ((15, 100), (17, 120))]
    log = logs.entries([adopt(book("BRP-USD", "2024-01-15")), withheld, *trades, clock(day(18))])
    assert outcome(log).statuses == [Status.OK, Status.CARRIED, Status.UNAVAILABLE]
    corrections = Corrections(retracted=[withheld], trades=trade(day(16, "14:30"), 110).markets)
    assert revisions(restated(log, corrections)) == [
        (day(16, "15:00"), 110, 1),
        (day(17, "15:00"), 120, 1),
    ]


def test_a_restatement_that_the_clock_has_passed_does_not_count():
    *log, restatement = restated(wrong_log(), RIGHT)
    late = [*then(log, clock(day(20))), restatement]
    assert (revisions(late), restatements_in(enumerate(late, 1))) == ([], [])


def test_an_outcome_that_cannot_be_read_never_reaches_a_step():
    entry = Entry("oversight", 0, Restatement("", 0, 0, 0, Corrections(), 1, [b"not zlib"]))
    with pytest.raises(ValueError, match="outcome cannot be read"):
        decode_entry(Logged(0, 0, "truemark.input.restate.oversight", encode_entry(entry)))


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_after_a_restatement_the_record_is_as_if_the_directives_had_been_in_time(seed):
    dice = Dice(seed)
    world, cut = dice.world(), dice.instant()
    forgotten, others = world.directives[:4], world.directives[4:]
    entries = World(world.rulebooks, others, world.data, world.versions).entries(
        [min(cut, LAST - 1)]
    )
    place = next(n for n, entry in enumerate(entries, 1) if isinstance(entry.body, Clock))
    found = outcome([*restated(entries[:place], Corrections(forgotten)), *entries[place:]])
    right = world.play()
    assert {c.time: c.level for c in found.closes} == {c.time: c.level for c in right.closes}
    assert [c.sequence for c in found.levels] == list(range(1, len(found.levels) + 1))


def test_january_2018_without_okcoin():
    dataset = real("trades-2018-01")
    rulebook = scoped(load_rulebook("BRP-USD"), dataset, options(venues="all"))
    log = list(ReplayLog(dataset, [rulebook]).entries(ORIGIN))
    without = Corrections([event("exclude_feed", "2018-01-15", venues=["okcoin"])])
    close = logs.at("2018-01-17 15:00")
    levels = outcome(restated(log, without, since=close, until=close)).levels
    assert [str(each.level) for each in levels if each.time == close] == ["10679.70", "9834.36"]
