"""Many small records as a few log entries."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from msgspec.structs import astuple

from truemark.engine.inputs import (
    Batch,
    Coverage,
    FxBatch,
    MarketBatch,
    Observations,
    QuoteBatch,
    Quotes,
    Rates,
    TradeBatch,
    Trades,
)
from truemark.engine.log import BATCH_ROWS

Record = Trades | Quotes | Coverage | Observations | Rates

_Market = tuple[Any, ...]

_BATCHES: dict[type, Any] = {
    Rates: FxBatch,
    Observations: MarketBatch,
    Quotes: QuoteBatch,
    Trades: TradeBatch,
}


def rows_in(record: Record) -> int:
    return 1 if isinstance(record, Coverage) else len(record.times)


def batched(records: Iterable[Record]) -> Iterator[Batch]:
    """Join records into log entries. Coverage comes last, after the trades that it covers."""
    coverage: list[Coverage] = []
    # Per kind of record and per market.
    held: dict[type, dict[_Market, list[Any]]] = {kind: {} for kind in _BATCHES}
    for record in records:
        if isinstance(record, Coverage):
            coverage.append(record)
        else:
            market = tuple(field for field in astuple(record) if not isinstance(field, list))
            held[type(record)].setdefault(market, []).append(record)
    for kind, markets in held.items():
        yield from map(_BATCHES[kind], _cut(kind, markets))
    for start in range(0, len(coverage), BATCH_ROWS):
        yield TradeBatch([], coverage[start : start + BATCH_ROWS])


def _cut(kind: type, markets: dict[_Market, list[Any]]) -> Iterator[list[Any]]:
    batch: list[Any] = []
    room = BATCH_ROWS
    for market, records in markets.items():
        pieces = zip(*(astuple(record)[len(market) :] for record in records), strict=True)
        columns, start = [list(chain(*column)) for column in pieces], 0
        while start < (rows := len(columns[0])):
            # A new record would check its numbers all over again.
            if len(records) == 1 and not start and rows <= room:
                part = records[0]
            else:
                part = kind(*market, *(column[start : start + room] for column in columns))
            batch.append(part)
            start, room = start + len(part.times), room - len(part.times)
            if not room:
                yield batch
                batch, room = [], BATCH_ROWS
    if batch:
        yield batch
