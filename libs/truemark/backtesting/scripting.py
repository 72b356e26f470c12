"""A backtest's first step: a dataset as the bodies of a log."""

from collections.abc import Iterator

from truemark.backtesting.parts import Line
from truemark.backtesting.run import Run
from truemark.engine.rulebook import Rulebook
from truemark.formats import Dataset
from truemark.replay.needs import needed
from truemark.replay.scope import scoped
from truemark.replay.script import OFF_THE_BUS, ORIGIN, Script
from truemark.rulebooks import Overrides


def scripted(
    rulebook: Rulebook, dataset: Dataset, overrides: Overrides, *, ticks: bool = False
) -> Iterator[Line]:
    rulebook = scoped(rulebook, dataset, overrides)
    yield Run(rulebook, dataset.files, dataset.notes)
    yield from Script(needed(dataset, rulebook), [rulebook], ticks, OFF_THE_BUS).bodies(ORIGIN)
