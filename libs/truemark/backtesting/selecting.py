"""The first half of a backtest: a dataset as a log, through pricing and selection."""

from collections.abc import Iterator

from truemark.backtesting.parts import Answers, Part
from truemark.backtesting.run import Run
from truemark.engine.inputs import MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.pricing.stage import Pricing
from truemark.engine.rulebook import Rulebook
from truemark.engine.selection.stage import Selection
from truemark.formats import Dataset
from truemark.replay.launch import launch_failures
from truemark.replay.needs import needed
from truemark.replay.scope import scoped
from truemark.replay.script import OFF_THE_BUS, ORIGIN, Script
from truemark.rulebooks import Overrides


def selected(
    rulebook: Rulebook, dataset: Dataset, overrides: Overrides, *, ticks: bool = False
) -> Iterator[Part]:
    rulebook = scoped(rulebook, dataset, overrides)
    yield Run(rulebook, dataset.files, dataset.notes)
    script = Script(needed(dataset, rulebook), [rulebook], ticks, OFF_THE_BUS)
    pricing, selection = Pricing(), Selection()
    for position, entry in enumerate(script.entries(ORIGIN), 1):
        if not isinstance(entry.body, TradeBatch | QuoteBatch | MarketBatch):
            yield position, entry
        selection.read(position, entry)
        if stamp := pricing.read(position, entry):
            prices = pricing.advance(stamp)
            answers = Answers(prices, selection.advance(prices))
            for error in launch_failures(answers.selection).values():
                raise error
            yield answers
