"""The log as it should have been."""

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Self

from msgspec.structs import replace

from truemark.engine.clock import Clock
from truemark.engine.directives import Directive
from truemark.engine.inputs import Batch, FxBatch, MarketBatch, QuoteBatch, TradeBatch, Trades
from truemark.engine.instants import MINUTE
from truemark.engine.log import (
    KINDS,
    Body,
    Corrections,
    Entry,
    Origin,
    OutcomePiece,
    Progress,
    Restatement,
    RulebookVersion,
)
from truemark.engine.markets.trade_store import kept_rows
from truemark.engine.rulebook import Rulebook, from_json, to_json


class CorrectedLog:
    """The log with each correction where it should have been. The later of two comes first.

    With `alone`, that rulebook stands where its index's first version did, and there is no other.
    """

    def __init__(self, corrections: Sequence[Corrections], alone: Rulebook | None = None) -> None:
        self._alone, self._has_adopted = alone, False
        self._directives: list[Directive] = []
        self._retracted: list[Directive] = []
        self._removed: list[Trades] = []
        self._batches: list[tuple[int, Batch]] = []
        for fixes in corrections:
            kept = [each for each in self._directives if each not in fixes.retracted]
            self._directives = fixes.directives + kept
            self._retracted += fixes.retracted
            self._removed += fixes.removed
            earlier = [(first, without(batch, fixes.removed)) for first, batch in self._batches]
            self._batches = [*_batches(fixes), *earlier]
        self._held: list[Body] = []
        self._offsets = Counter[str]()

    def copy(self) -> Self:
        """One that goes on by itself. Call it just after a clock entry."""
        other = copy(self)
        other._held, other._offsets = [], self._offsets.copy()
        return other

    def opening(self, progress: Progress) -> Entry:
        """For a run from a checkpoint, in place of the log's start.

        It back-dates the directives, and replaces any row that was logged ahead of its time.
        """
        batches = [batch for _, batch in reversed(self._batches)]
        fixes = Corrections(
            self._directives,
            market=[rows for b in batches if isinstance(b, MarketBatch) for rows in b.series],
            fx=[rows for b in batches if isinstance(b, FxBatch) for rows in b.pairs],
        )
        self._directives = []
        return self._entry(Restatement("", 0, 0, progress.clock, fixes, progress.clock_position))

    def entries_for(self, body: Body) -> Iterator[Entry]:
        return map(self._entry, self._bodies_for(body))

    def _entry(self, body: Body) -> Entry:
        kind = KINDS[type(body)]
        self._offsets[kind] += 1
        return Entry("corrected", self._offsets[kind] - 1, body)

    def _bodies_for(self, body: Body) -> Iterator[Body]:
        """Of two values for one time the first stands, so data waits for what corrects it."""
        if isinstance(body, Batch):
            self._held.append(without(body, self._removed))
        elif isinstance(body, Clock):
            # Live rows reach the log a moment ahead of the clock.
            due = body.time + MINUTE
            yield from (batch for first, batch in self._batches if first <= due)
            self._batches = [(first, batch) for first, batch in self._batches if first > due]
            yield from self._held
            self._held = []
            yield body
        elif isinstance(body, Origin):
            yield body
            yield from self._directives
            self._directives = []
        elif self._alone and isinstance(body, RulebookVersion):
            if not self._has_adopted and from_json(body.document).ticker == self._alone.ticker:
                self._has_adopted = True
                yield RulebookVersion(to_json(self._alone))
        elif not isinstance(body, Restatement | OutcomePiece) and body not in self._retracted:
            yield body


def without(batch: Batch, removed: Sequence[Trades]) -> Batch:
    """A trade is removed by its id. One that has none is removed by its time, price and size."""
    if not (removed and isinstance(batch, TradeBatch)):
        return batch
    return replace(batch, markets=[_remaining(trades, removed) for trades in batch.markets])


def _remaining(trades: Trades, removed: Sequence[Trades]) -> Trades:
    market = trades.venue, trades.base, trades.quote
    named = (each for each in removed if (each.venue, each.base, each.quote) == market)
    if not (unwanted := Counter(key for each in named for key in _keys(each))):
        return trades
    kept = []
    for key in _keys(trades):
        kept.append(unwanted[key] <= 0)
        # Identical rows without an id are separate trades, and copies of an id are one.
        unwanted[key] -= not isinstance(key, str)
    columns = kept_rows((trades.times, trades.prices, trades.sizes, trades.ids), kept)
    return Trades(trades.venue, trades.base, trades.quote, *columns)


def _keys(trades: Trades) -> Iterator[object]:
    rows = zip(trades.times, trades.prices, trades.sizes, strict=True)
    return (trade_id or row for trade_id, row in zip(trades.ids, rows, strict=True))


def _batches(fixes: Corrections) -> Iterator[tuple[int, Batch]]:
    """Each with its first row's time."""
    yield from ((min(rows.times), MarketBatch([rows])) for rows in fixes.market if rows.times)
    yield from ((min(rows.times), FxBatch([rows])) for rows in fixes.fx if rows.times)
    yield from ((min(rows.times), TradeBatch([rows])) for rows in fixes.trades if rows.times)
    yield from ((min(rows.times), QuoteBatch([rows])) for rows in fixes.quotes if rows.times)
