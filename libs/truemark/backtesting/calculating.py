"""The second half of a backtest: calculation, and gathering what the engine says."""

from collections.abc import Callable, Iterator
from typing import Any

from msgspec import Struct, msgpack
from msgspec.structs import replace

from truemark.backtesting.run import Progress, Run
from truemark.engine.calculation.stage import Calculation
from truemark.engine.log import Entry
from truemark.engine.plan import Plan
from truemark.engine.results import PriceFrame, SelectionFrame


class Answers(Struct, frozen=True):
    """Pricing's and selection's, to one clock entry."""

    prices: PriceFrame
    selection: SelectionFrame

    def __reduce__(self) -> tuple[Callable[[bytes], "Answers"], tuple[Any, ...]]:
        # Pickle alone is several times slower with decimals.
        return _decoded, (msgpack.encode(self),)


def _decoded(data: bytes) -> Answers:
    return msgpack.decode(data, type=Answers)


# First the run, still empty. Then the entries that calculation reads, each with its position.
Part = Run | tuple[int, Entry] | Answers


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
