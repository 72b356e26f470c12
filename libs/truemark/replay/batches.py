"""Slices of a dataset's frames as the log's batches."""

from bisect import bisect_right
from collections.abc import Iterator
from decimal import MAX_PREC, Context, Decimal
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
from truemark.formats.dataset import Dataset, fields_of

# Keeps a batch well under the bus's limit on a message.
BATCH_ROWS = 10_000

# The same as the constructor, and quicker.
_decimal = Context(prec=MAX_PREC).create_decimal


def batches(dataset: Dataset, after: int, until: int, most: int = BATCH_ROWS) -> Iterator[Batch]:
    """All rows in (after, until], at most `most` values to a batch."""
    for rows in _slices(dataset.fx, after, until, most):
        groups = _groups(rows, "base", "quote", "source")
        yield FxBatch(
            [
                Rates(base, quote, FxSource(source), times, _exact(rates))
                for base, quote, source, times, rates in groups
            ]
        )
    width = len(fields_of(dataset.market)) or 1
    for rows in _slices(dataset.market, after, until, max(most // width, 1)):
        yield MarketBatch(list(_observations(rows)))
    for rows in _slices(dataset.quotes, after, until, most):
        groups = _groups(rows, "venue", "base", "quote")
        yield QuoteBatch(
            [
                Quotes(venue, base, quote, times, _exact(bids), _exact(asks))
                for venue, base, quote, times, bids, asks in groups
            ]
        )
    for rows in _slices(dataset.trades, after, until, most):
        groups = _groups(rows, "venue", "base", "quote")
        yield TradeBatch(
            [
                Trades(venue, base, quote, times, _exact(prices), _exact(sizes), ids)
                for venue, base, quote, times, prices, sizes, ids in groups
            ]
        )


def _slices(frame: pl.DataFrame, after: int, until: int, most: int) -> Iterator[pl.DataFrame]:
    first, stop = (bisect_right(frame["time"], edge) for edge in (after, until))
    return frame[first:stop].iter_slices(most)


def _groups(rows: pl.DataFrame, *keys: str) -> Iterator[tuple[Any, ...]]:
    groups = rows.group_by(*keys, maintain_order=True).agg(pl.all())
    return zip(*(column.to_list() for column in groups), strict=True)


def _observations(rows: pl.DataFrame) -> Iterator[Observations]:
    """Most assets have the same times, which are then converted once."""
    fields = list(map(Field, fields_of(rows)))
    series = rows.group_by("asset", maintain_order=True).agg(pl.all())
    for times, *columns in _groups(series, "time"):
        for asset, *cells in zip(*columns, strict=True):
            for name, values in zip(fields, cells, strict=True):
                # Reading has checked the rows, so they go in after the struct's own check.
                found = Observations(asset, name, [], [])
                found.values.extend(map(_decimal, filter(None, values)))
                is_whole = len(found.values) == len(times)
                found.times.extend(times if is_whole else compress(times, values))
                if found.times:
                    yield found


def _exact(numbers: list[str]) -> list[Decimal]:
    return list(map(_decimal, numbers))
