"""Results depend on what the log says, and not on how it is cut, ordered, repeated or restored."""

from itertools import product, takewhile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.support import logs
from tests.support.worlds import FORMULAS, LAST, METHODS, START, Dice, World
from truemark.engine import pipeline
from truemark.engine.calculation.stage import Calculation
from truemark.engine.inputs import TradeBatch
from truemark.engine.instants import DAY, MINUTE
from truemark.engine.price_methods import PRICE_METHODS
from truemark.engine.pricing.stage import Pricing
from truemark.engine.selection.stage import Selection

SEEDS = st.integers(0, 2**32)
every_kind = pytest.mark.parametrize(("formula", "method"), list(product(FORMULAS, METHODS)))


def record(outcome, until=LAST + MINUTE, ticker="T"):
    """Sequence numbers count ticks too, so they are left out."""
    closes = [replace(close, sequence=0) for close in outcome.closes]
    parts = closes, outcome.compositions, outcome.reviews
    notices = sorted(outcome.notices, key=lambda notice: (notice.time, notice.text))
    return [
        [each for each in part if each.time <= until and each.ticker == ticker]
        for part in (*parts, notices)
    ]


@every_kind
@settings(max_examples=5)
@given(seed=SEEDS)
def test_closes_are_the_same_with_and_without_ticks(formula, method, seed):
    world = Dice(f"{formula} {method} {seed}").world(formula, method)
    assert record(world.play(ticks=True)) == record(world.play())


@settings(max_examples=60)
@given(SEEDS, st.booleans())
def test_any_cutting_into_clock_entries_gives_the_same_levels(seed, ticks):
    dice = Dice(seed)
    world = dice.world()
    whole, cut = world.play(ticks=ticks), world.play(dice.cuts(25), ticks)
    assert cut.levels == whole.levels
    assert record(cut) == record(whole)


@settings(max_examples=25)
@given(SEEDS, st.booleans())
def test_stages_restored_after_any_entry_give_the_same_frames(seed, ticks):
    dice = Dice(seed)
    entries = dice.world().entries(dice.cuts(8), ticks)
    stages, frames = pipeline.Pipeline(), []
    for position, entry in enumerate(entries, 1):
        frames.append(stages.read(position, entry))
        if frames[-1] or dice.random() < 0.1:
            stages.pricing = Pricing(stages.pricing.snapshot())
            stages.selection = Selection(stages.selection.snapshot())
            stages.calculation = Calculation(stages.calculation.snapshot())
    assert list(filter(None, frames)) == list(pipeline.run(entries))


@settings(max_examples=40)
@given(SEEDS)
def test_the_order_of_the_data_changes_nothing(seed):
    dice = Dice(seed)
    world, cuts = dice.world(), dice.cuts(4)
    expected = record(world.play(cuts))
    dice.shuffle(world.data)
    assert record(world.play(cuts)) == expected


@settings(max_examples=25)
@given(SEEDS)
def test_an_entry_that_is_sent_again_changes_nothing(seed):
    dice = Dice(seed)
    entries = dice.world().entries(dice.cuts(4))
    repeated = list(entries)
    for entry in dice.sample(entries, 40):
        repeated.insert(dice.randint(repeated.index(entry) + 1, len(repeated)), entry)
    assert record(logs.Outcome(pipeline.run(repeated))) == record(
        logs.Outcome(pipeline.run(entries))
    )


@settings(max_examples=25)
@given(
    SEEDS, st.sampled_from([name for name, kind in PRICE_METHODS.items() if kind.feed == "trades"])
)
def test_a_repeated_trade_id_changes_nothing(seed, method):
    dice = Dice(seed)
    world, cuts = dice.world(method=method), dice.cuts(10)
    expected = record(world.play(cuts))
    trades = [(time, batch) for time, batch in world.data if isinstance(batch, TradeBatch)]
    world.data += [(time + dice.choice([0, MINUTE, DAY]), batch) for time, batch in trades]
    assert record(world.play(cuts)) == expected


@given(SEEDS)
def test_cutting_off_the_future_changes_no_past_value(seed):
    dice = Dice(seed)
    world, now = dice.world(), max(dice.instant(), START)
    past = World(
        world.rulebooks,
        [directive for directive in world.directives if directive.time <= now],
        [(time, batch) for time, batch in world.data if time <= now],
        list(takewhile(lambda version: version.effective <= now, world.versions)),
    )
    assert record(past.play(until=now), now) == record(world.play(), now)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from(METHODS))
def test_an_index_is_unmoved_by_another_that_joins_it(seed, method):
    dice = Dice(seed)
    world = dice.world(method=method)
    entries = world.entries(dice.cuts(8))
    other = replace(world.rulebooks[0], ticker="U")
    bodies = [entry.body for entry in entries[1:]]
    bodies.insert(dice.randrange(len(bodies)), logs.adopt(other))
    together = logs.Outcome(pipeline.run(logs.entries(bodies)))
    assert record(together) == record(logs.Outcome(pipeline.run(entries)))
