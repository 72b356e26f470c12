"""What holds for every index, whatever valid input it is given."""

from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import logs
from tests.support.worlds import LAST, START, Dice
from truemark.engine import pipeline
from truemark.engine.clock import Mode
from truemark.engine.directives import Event
from truemark.engine.instants import DAY, MINUTE, Span
from truemark.engine.plan import Plan

SEEDS = st.integers(0, 2**32)
TRADING = (Event.DELETION, Event.REPLACEMENT, Event.ADDITION, Event.COMMITMENT, Event.REVEAL)


@settings(max_examples=120)
@given(SEEDS)
def test_no_valid_log_stops_a_stage_or_loses_a_close(seed):
    """Extreme numbers, with data and directives that come early, late or out of order."""
    dice = Dice(seed, wild=True)
    world = dice.world()
    (rulebook,) = world.rulebooks
    bodies = [entry.body for entry in world.entries(dice.cuts(6), dice.random() < 0.2)[2:]]
    for body in [*world.directives, *(batch for _, batch in dice.sample(world.data, 20))]:
        bodies.remove(body)
        bodies.insert(dice.randrange(len(bodies)), body)
    mode = dice.choice(list(Mode))
    outcome = logs.Outcome(pipeline.run(logs.entries([logs.adopt(rulebook), *bodies], mode)))
    plan = Plan(rulebook)
    assert [close.time for close in outcome.closes] == plan.closes(Span(plan.start - 1, LAST))
    assert [level.sequence for level in outcome.levels] == list(range(1, len(outcome.levels) + 1))
    for composition in outcome.compositions:
        assert all(member.units > 0 for member in composition.constituents)


@given(SEEDS, st.sampled_from(["divisor", "units", "chained"]))
def test_weights_sum_to_one(seed, formula):
    outcome = Dice(seed).world(formula, "vendor").play()
    blocks = [[member.weight for member in each.constituents] for each in outcome.compositions]
    blocks += [[v.weight for v in review.verdicts if v.selected] for review in outcome.reviews]
    for weights in filter(None, blocks):
        assert abs(sum(map(Fraction, weights)) - 1) < Fraction(1, 10**17)


def rounding(rule, states):
    """The most that the rulebook's rounding can move a level from one close to the next."""
    steps = 1 + sum(len(state.reason.split("; ")) for state in states[2:])
    if getattr(rule, "divisor_places", None):
        # With room for the smaller baskets between two events of one instant.
        return 10 * steps * 0.5e-6 / float(min(state.divisor for state in states))
    if getattr(rule, "unit_places", None):
        # Five assets, none of them dearer than 20 USD, or 40 in the index's currency.
        return steps * 0.5e-8 * 5 * 40 / float(states[1].unrounded)
    return 0


@pytest.mark.parametrize("formula", ["divisor", "units", "chained"])
@settings(max_examples=25)
@given(seed=SEEDS)
def test_while_prices_stand_still_only_stated_fees_move_a_level(formula, seed):
    """Supplies go on changing, so rebalances and events do trade."""
    world, still = Dice(seed).world(formula, "vendor", TRADING), START + DAY // 2
    world.data = [
        (time, batch)
        for time, batch in world.data
        if time <= still or (hasattr(batch, "series") and batch.series[0].field != "price")
    ]
    outcome = world.play()
    closes = [close for close in outcome.closes if close.time > still and close.level is not None]
    for before, after in pairwise(closes):
        level = Fraction(before.unrounded)
        traded = [each for each in outcome.compositions if before.time < each.time <= after.time]
        expected = {
            "divisor": level / (1 + Fraction("0.025") / 365),
            "units": level - sum(Fraction(each.fee) for each in traded),
            "chained": level * (1 - Fraction("0.0145") * 15 * MINUTE / (365 * DAY)) ** 96,
        }[formula]
        slack = rounding(world.rulebooks[0].level, [before, after, *traded])
        assert abs(Fraction(after.unrounded) / expected - 1) < slack + 1e-17


def test_a_clock_at_the_epoch_ends():
    fixing = logs.book("BRP-USD", "2024-01-30")
    bodies = [logs.trade(0, 5), logs.clock(0), logs.clock(1)]
    assert logs.play(fixing, bodies, "2024-01-30 15:00").statuses == ["unavailable"]
