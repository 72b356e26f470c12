"""The second half of a backtest: calculation, and gathering what the engine says."""

from collections.abc import Iterator

from msgspec.structs import replace

from truemark.backtesting.parts import Answers, Part
from truemark.backtesting.run import Progress, Run
from truemark.engine.calculation.stage import Calculation
from truemark.engine.plan import Plan


def calculated(parts: Iterator[Part], progress: Progress | None = None) -> Run:
    run = next(parts)
    assert isinstance(run, Run)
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
        if progress is not None:
            done = (out.stamp.clock.time - plan.start) / (plan.end - plan.start + 1)
            progress(min(max(done, 0), 1))
    return run
