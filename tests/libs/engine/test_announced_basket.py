"""A rebalance is the one that was announced, and each change to it is announced at once."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.support import logs
from tests.support.baskets import day, small
from tests.support.datasets import options, real
from tests.support.logs import adopt, clock, event, listed
from truemark.engine import pipeline
from truemark.engine.clock import Clock
from truemark.engine.log import Entry, RulebookVersion
from truemark.engine.rulebook import to_json
from truemark.replay.log import ORIGIN, ReplayLog
from truemark.replay.scope import scoped
from truemark.rulebooks import load_rulebook

# The review is on 25 January, the announcement on the 26th, and the rebalance on the 31st.
REVIEW, ANNOUNCEMENT, EFFECT = day(25, "16:00"), day(26, "22:00"), day(31, "16:00")
FIRST = small("HODL5")
CAPPED = replace(FIRST, version=2, weighting=replace(FIRST.weighting, cap=Decimal("0.5")))
SOONER = {"rule": "dates", "dates": ["01-29"], "effect_after": 1}


def played(*later, rulebook=FIRST, engine_version=1):
    """A is worth 60, B 40 and C 20. `later` is logged on the 27th."""
    opening = adopt(rulebook), listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))
    bodies = [*opening, clock(day(27)), *later, clock(day(28)), clock(day(70))]
    bodies = [
        replace(each, engine_version=engine_version) if isinstance(each, Clock) else each
        for each in bodies
    ]
    return logs.Outcome(pipeline.run(logs.entries(bodies)))


def of_january(outcome):
    return [each for each in outcome.pro_formas if each.review == REVIEW]


def weights(pro_forma):
    return {each.asset: each.weight for each in pro_forma.targets}


def test_a_new_version_applies_from_the_next_review():
    found = played(RulebookVersion(to_json(CAPPED), day(29)))
    (announced,) = of_january(found)
    assert weights(announced) == found.weights(1) == {"A": Decimal("0.6"), "B": Decimal("0.4")}
    assert found.weights(2) == {"A": Decimal("0.5"), "B": Decimal("0.5")}


def test_a_log_of_the_first_release_still_gives_the_basket_that_it_published():
    found = played(RulebookVersion(to_json(CAPPED), day(29)), engine_version=0)
    assert found.weights(1) == {"A": Decimal("0.5"), "B": Decimal("0.5")}


def test_an_unrelated_directive_neither_changes_nor_repeats_the_pro_forma():
    unrelated = event("exclude_feed", day(30), venues=["kraken"])
    found = played(RulebookVersion(to_json(CAPPED), day(29)), unrelated)
    assert [(each.revision, weights(each)["A"]) for each in of_january(found)] == [
        (0, Decimal("0.6"))
    ]


@pytest.mark.parametrize("acts", [day(27), day(30), EFFECT])
def test_a_deletion_revises_the_pro_forma_when_it_is_logged(acts):
    found = played(deletion := event("deletion", acts, "B"))
    first, revised = of_january(found)
    assert (first.announced, first.events) == (ANNOUNCEMENT, [])
    assert (revised.revision, revised.announced, revised.events) == (1, day(27), [deletion])
    assert weights(revised) == {"A": Decimal("0.75"), "C": Decimal("0.25")}
    assert found.units(-2) == {each.asset: each.units for each in revised.targets}


def test_an_event_after_the_rebalance_is_no_part_of_it():
    assert len(of_january(played(event("deletion", EFFECT + 1, "B")))) == 1


def test_units_are_in_the_coins_of_the_rebalance():
    found = played(event("redenomination", day(30), "A", ratio=100))
    units = {each.asset: each.units for each in of_january(found)[-1].targets}
    assert units == found.units(-2) == {"A": 600, "B": 8}


def test_a_fork_of_a_member_is_listed_and_one_of_an_outsider_is_not():
    own, other = event("fork", day(29), "A", "D"), event("fork", day(29), "C", "E")
    assert of_january(played(own, other))[-1].events == [own]


def course(outcome):
    return [(p.time, p.effect, p.is_put_off, set(weights(p))) for p in of_january(outcome)]


def test_a_rebalance_that_is_put_off_says_so_and_then_when_it_is_made():
    pause = event("suspend_restructuring", day(30)), event("resume_restructuring", day(34))
    found = played(*pause)
    assert course(found) == [
        (REVIEW, EFFECT, False, {"A", "B"}),
        (EFFECT, EFFECT, True, {"A", "B"}),
        (day(34), day(34), False, {"A", "B"}),
    ]
    assert found.compositions[-2].time == day(34)


def test_an_event_at_the_end_of_a_pause_is_announced_when_it_is_logged():
    pause = event("freeze", day(30)), event("unfreeze", day(34))
    found = played(*pause, event("deletion", day(34), "B"))
    assert course(found)[1] == (day(27), EFFECT, False, {"A", "C"})
    assert set(found.units(-2)) == {"A", "C"}


def test_a_replacement_that_comes_to_nothing_is_no_surprise_at_the_rebalance():
    """A has left by the time that it is to be replaced, so that does not bring B back."""
    leaving = event("deletion", day(29), "A"), event("deletion", day(29), "B")
    found = played(*leaving, event("replacement", EFFECT, "A", "B"))
    assert course(found)[1:] == [(day(27), EFFECT, False, {"C"})]
    assert set(found.units(-2)) == {"C"}


def test_a_rebalance_that_is_still_put_off_at_the_next_is_withdrawn():
    found = played(event("freeze", day(30)))
    assert course(found)[-1] == (day(60, "16:00"), EFFECT, False, set())
    assert of_january(found)[-1].flags == ["withdrawn: a later review takes its place"]


def test_a_rebalance_is_withdrawn_at_the_review_of_one_that_will_come_before_it():
    sooner = small("HODL5", version=2, rebalance=SOONER)
    found = played(RulebookVersion(to_json(sooner), day(28)))
    assert course(found)[1:] == [(day(29, "16:00"), EFFECT, False, set())]
    assert [each.time for each in found.compositions[1:]] == [day(30, "16:00")]


def test_hodl5_in_september_2021():
    dataset = real("daily")
    first = scoped(
        load_rulebook("HODL5"), dataset, options("2021-05-05", "2021-10-31", prices="vendor")
    )
    second = replace(first, version=2, weighting=replace(first.weighting, cap=Decimal("0.35")))
    entries = list(ReplayLog(dataset, [first]).entries(ORIGIN))
    version = RulebookVersion(to_json(second), logs.at("2021-09-30"))
    entries.insert(4, Entry("proposal-1", 0, version))
    found = logs.Outcome(pipeline.run(entries))
    september, october = (
        {each.asset: f"{each.target_weight:.2%}" for each in basket.constituents}
        for basket in found.compositions[-2:]
    )
    assert (september["BTC"], september["XRP"]) == ("48.06%", "8.14%")
    # The capped members also pay for the floor.
    assert 34 < Decimal(october["BTC"][:-1]) <= 35
