"""A correction revises each review, pro-forma and close that it touches, or keeps the basket."""

from decimal import Decimal

from tests.libs.engine.test_restating import outcome, recomputed, restated, then
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.logs import adopt, clock, event, listed, prices, supplies
from truemark.engine.log import Corrections

REVIEW, EFFECT = day(25, "16:00"), day(31, "16:00")
# A is worth 60, B 40 and C 20. In truth C was worth 180 by the review, and so displaces B.
OPENING = adopt(small("HODL5")), listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))
MORE_C = supplies(day(20), C=90).series


def log_until(time, *more):
    return logs.entries([*OPENING, *more, clock(time)])


def said(pro_formas):
    return [
        (each.revision, each.announced, {t.asset: t.weight for t in each.targets})
        for each in pro_formas
        if each.review == REVIEW
    ]


WRONG = {"A": Decimal("0.6"), "B": Decimal("0.4")}
RIGHT = {"C": Decimal("0.75"), "A": Decimal("0.25")}


def test_a_pending_rebalance_gets_a_revised_review_and_pro_forma_at_once():
    log = restated(log_until(day(28)), Corrections(market=MORE_C))
    assert [(each.time, each.revision) for each in outcome(log).reviews[1:]] == [
        (REVIEW, 0),
        (REVIEW, 1),
    ]
    found = outcome(then(log, event("deletion", day(29), "A"), clock(day(32))))
    assert said(found.pro_formas)[:2] == [(0, day(26, "22:00"), WRONG), (1, day(28), RIGHT)]
    assert [each.revision for each in found.pro_formas] == [0, 1, 2]
    assert found.units() == {"C": 90, "B": 8}


def test_a_past_rebalance_revises_its_close_though_the_number_stays():
    found = outcome(restated(log_until(day(32)), Corrections(market=MORE_C)))
    assert said(found.pro_formas)[-1] == (1, day(32), RIGHT)
    assert [(each.time, each.level) for each in found.levels if each.revision] == [(EFFECT, 100)]


def test_a_close_outside_the_range_is_revised_by_the_next_correction_that_covers_it():
    first = restated(log_until(day(32)), Corrections(market=MORE_C), until=day(30))
    assert not any(each.revision for each in outcome(first).levels)
    second = restated(first, Corrections(market=MORE_C))
    assert [each.time for each in outcome(second).levels if each.revision] == [EFFECT]
    assert recomputed(second, Corrections(market=MORE_C)).differences == []


def test_the_levels_can_be_restated_and_the_basket_kept():
    fixes = Corrections(market=MORE_C + prices(day(20), B=10).series, keep_baskets=True)
    work = recomputed(log := log_until(day(33)), fixes)
    assert ([each.time for each in work.kept], work.reviews, work.pro_formas) == ([REVIEW], [], [])
    found = outcome(then(restated(log, fixes), clock(day(70))))
    # 6 × 10 + 8 × 10 from the 20th. February's review goes by the corrected data.
    assert {each.level for each in found.levels if each.revision} == {140}
    assert [set(found.units(n)) for n in (-2, -1)] == [{"A", "B"}, {"B", "C"}]


def test_a_kept_basket_stays_through_a_later_correction():
    kept = restated(log_until(day(28)), Corrections(market=MORE_C, keep_baskets=True))
    log = restated(then(kept, clock(day(33))), Corrections(market=prices(day(32), A=11).series))
    found = outcome(log)
    assert said(found.pro_formas) == [(0, day(26, "22:00"), WRONG)]
    assert (found.units(), found.values[-1]) == ({"A": 6, "B": 8}, 106)


def test_what_is_kept_is_the_basket_as_last_corrected():
    corrected = restated(log_until(day(28)), Corrections(market=MORE_C))
    undone = Corrections(market=supplies(day(20), C=10).series, keep_baskets=True)
    assert outcome(then(restated(corrected, undone), clock(day(32)))).units() == {"C": 90, "A": 6}


def test_a_pro_forma_that_came_out_with_one_correction_is_known_to_the_next():
    log = then(log_until(day(28)), event("deletion", day(30), "B"))
    log = then(restated(log, Corrections(market=prices(day(27), C=3).series)), clock(day(29)))
    assert recomputed(log, Corrections(market=prices(day(28), C=4).series)).pro_formas == []
    found = outcome(restated(log, Corrections(market=MORE_C)))
    assert [each.revision for each in found.pro_formas] == [0, 1, 2]
