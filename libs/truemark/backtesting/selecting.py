"""A backtest's second step: the data as a log, through pricing and selection."""

from collections.abc import Iterator

from truemark.assets import builtin_assets
from truemark.backtesting.parts import Answers, Part, abridged
from truemark.backtesting.run import Run
from truemark.engine.inputs import MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.pricing.stage import Pricing
from truemark.engine.rulebook import Rulebook
from truemark.engine.selection.stage import Selection
from truemark.readers.source import Source
from truemark.replay.launch import launch_failures
from truemark.replay.needs import needs_of
from truemark.replay.scope import scoped
from truemark.replay.script import OFF_THE_BUS, ORIGIN, Script
from truemark.rulebooks import Overrides


def selected(
    rulebook: Rulebook, source: Source, overrides: Overrides, *, ticks: bool = False
) -> Iterator[Part]:
    # The register is read while the source may still be reading its files.
    builtin_assets()
    data = source.outline
    rulebook = scoped(rulebook, data, overrides)
    yield Run(rulebook, data.files, data.notes)
    script = Script(source, [rulebook], ticks, OFF_THE_BUS, needs_of(rulebook, data))
    pricing, selection = Pricing(), Selection()
    for position, entry in enumerate(script.entries(ORIGIN), 1):
        if not isinstance(entry.body, TradeBatch | QuoteBatch | MarketBatch):
            yield position, entry
        selection.read(position, entry)
        if stamp := pricing.read(position, entry):
            prices = pricing.advance(stamp)
            members = list(selection.membership(rulebook.ticker).members)
            answer = selection.advance(prices)
            for error in launch_failures(answer).values():
                raise error
            if not rulebook.is_fixing:
                prices = abridged(prices, members, answer.instructions)
            yield Answers(prices, answer)
