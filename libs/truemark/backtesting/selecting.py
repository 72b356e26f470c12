"""A backtest's second step: the log, through pricing and selection."""

from collections.abc import Iterator
from typing import cast

from truemark.backtesting.parts import Answers, Line, Part, abridged, opening
from truemark.engine.inputs import MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.log import SOURCE, Body
from truemark.engine.pricing.stage import Pricing
from truemark.engine.selection.stage import Selection
from truemark.replay.entries import Spelled, numbered
from truemark.replay.launch import launch_failures


def selected(lines: Iterator[Line]) -> Iterator[Part]:
    yield (run := opening(lines))
    rulebook, pricing, selection = run.rulebook, Pricing(), Selection()
    for position, entry in enumerate(numbered(SOURCE, cast(Iterator[Body | Spelled], lines)), 1):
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
