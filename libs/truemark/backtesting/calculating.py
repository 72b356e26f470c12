"""A backtest's third step: calculation, and gathering what the engine says."""

from collections.abc import Iterator

from msgspec.structs import replace

from truemark.backtesting.parts import Answers, Part
from truemark.backtesting.run import Run
from truemark.engine.calculation.stage import Calculation
from truemark.engine.plan import Plan


def calculating(run: Run, parts: Iterator[Part]) -> Iterator[float]:
    """Fills the run, a frame at a time, and gives the fraction that is done after each."""
    calculation, plan = Calculation(), Plan(run.rulebook)
    for part in parts:
        if isinstance(part, tuple):
            calculation.read(*part)
            continue
        assert isinstance(part, Answers)
        out = calculation.advance(part.prices, part.selection)
        run.levels += (lvl if lvl.is_close else replace(lvl, holdings=[]) for lvl in out.levels)
        run.compositions += out.compositions
        run.notices += out.notices
        run.reviews += part.selection.reviews
        run.omitted.update({(t.venue, t.omission): t.count for t in part.prices.tallies})
        done = (out.stamp.clock.time - plan.start) / (plan.end - plan.start + 1)
        yield min(max(done, 0), 1)
