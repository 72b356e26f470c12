"""A dataset's rows as the batches of the log."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import compress
from typing import Any

import polars as pl

from truemark.engine.inputs import (
    Batch,
    Field,
    FxBatch,
    FxSource,
    MarketBatch,
    Observations,
    QuoteBatch,
    Quotes,
    Rates,
    TradeBatch,
    Trades,
)
from truemark.engine.instants import BEFORE_TIME, LATEST
from truemark.engine.log import BATCH_ROWS
from truemark.readers.dataset import Dataset, fields_of


def batches(
    dataset: Dataset,
    after: int = BEFORE_TIME,
    until: int = LATEST,
    size: int = BATCH_ROWS,
) -> Iterator[Batch]:
    """The rows in (after, until], with at most `size` values in a batch.

    A resumed replay and a repeated import know a batch by its number, so the cuts must not move.
    """
    fx, market, quotes, trades = (
        frame[bisect_right(frame["time"], after) : bisect_right(frame["time"], until)]
        for frame in (dataset.fx, dataset.market, dataset.quotes, dataset.trades)
    )
    yield from map(_fx_batch, fx.iter_slices(size))
    width = len(fields_of(market)) or 1
    yield from map(_market_batch, market.iter_slices(max(size // width, 1)))
    yield from map(_quote_batch, quotes.iter_slices(size))
    yield from map(_trade_batch, trades.iter_slices(size))


def _fx_batch(rows: pl.DataFrame) -> FxBatch:
    return FxBatch(
        [
            Rates(base, quote, FxSource(source), times, _decimals(rates))
            for base, quote, source, times, rates in _groups(rows, "base", "quote", "source")
        ]
    )


def _market_batch(rows: pl.DataFrame) -> MarketBatch:
    series = []
    for asset, all_times, *columns in _groups(rows, "asset"):
        for field, cells in zip(map(Field, fields_of(rows)), columns, strict=True):
            if times := list(compress(all_times, cells)):
                series.append(Observations(asset, field, times, _decimals(filter(None, cells))))
    return MarketBatch(series)


def _quote_batch(rows: pl.DataFrame) -> QuoteBatch:
    return QuoteBatch(
        [
            Quotes(venue, base, quote, times, _decimals(bids), _decimals(asks))
            for venue, base, quote, times, bids, asks in _groups(rows, "venue", "base", "quote")
        ]
    )


def _trade_batch(rows: pl.DataFrame) -> TradeBatch:
    markets = _groups(rows, "venue", "base", "quote")
    return TradeBatch(
        [
            Trades(venue, base, quote, times, _decimals(prices), _decimals(sizes), ids)
            for venue, base, quote, times, prices, sizes, ids in markets
        ]
    )


def _groups(rows: pl.DataFrame, *keys: str) -> Iterator[tuple[Any, ...]]:
    """For each distinct key: its columns, and then a list for each other column."""
    groups = rows.group_by(keys, maintain_order=True).agg(pl.all())
    return zip(*(column.to_list() for column in groups), strict=True)


def _decimals(texts: Iterable[str]) -> list[Decimal]:
    return list(map(Decimal, texts))
