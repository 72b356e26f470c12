"""Slices of a dataset's frames as the log's batches."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from truemark.engine.inputs import Batch, Field
from truemark.engine.instants import BEFORE_TIME, LATEST
from truemark.readers.fields import fields_of
from truemark.readers.row_filter import EVERYTHING, RowFilter, stated
from truemark.readers.source import BATCH_ROWS, Slicing
from truemark.readers.spelled import (
    Series,
    Spelled,
    fx_batch,
    market_batch,
    quote_batch,
    trade_batch,
)

if TYPE_CHECKING:
    from truemark.readers.dataset import Dataset

_MARKET = ("venue", "base", "quote")


def sliced(dataset: "Dataset", slicing: Slicing) -> Iterator[Spelled | int]:
    frames, rows = (dataset.trades, dataset.quotes, dataset.market), slicing.step_rows
    cuts = (time for frame in frames for time in frame["time"].gather_every(rows, offset=rows))
    for after, until in slicing.spans(cuts):
        yield from _spelled(dataset, after, until, slicing.batch_rows, slicing.needs)
        yield until


def batches(dataset: "Dataset") -> Iterator[Batch]:
    return (each() for each in _spelled(dataset, BEFORE_TIME, LATEST, BATCH_ROWS, EVERYTHING))


def _spelled(
    dataset: "Dataset", after: int, until: int, most: int, needs: RowFilter
) -> Iterator[Spelled]:
    """All rows in (after, until] that are needed, at most `most` values to a batch."""
    for rows in _slices(dataset.fx, after, until, most, needs.currencies):
        yield partial(fx_batch, _groups(rows, ("base", "quote", "source"), "rate"))
    width = len(fields_of(dataset.market)) or 1
    for rows in _slices(dataset.market, after, until, max(most // width, 1)):
        yield partial(market_batch, list(_observations(rows, needs)))
    for rows in _slices(dataset.quotes, after, until, most):
        yield partial(quote_batch, _groups(rows, _MARKET, "bid", "ask"))
    for rows in _slices(dataset.trades, after, until, most):
        yield partial(trade_batch, _groups(rows, _MARKET, "price", "size"))


def _slices(
    frame: pl.DataFrame, after: int, until: int, most: int, currencies: Sequence[str] | None = None
) -> Iterator[pl.DataFrame]:
    first, stop = (bisect_right(frame["time"], edge) for edge in (after, until))
    rows = frame[first:stop]
    if currencies is not None:
        among = pl.all_horizontal(pl.col("base", "quote").is_in(currencies))
        rows = rows.filter(among) if currencies else rows.clear()
    return rows.iter_slices(most)


def _groups(rows: pl.DataFrame, keys: tuple[str, ...], *joined: str) -> list[Any]:
    groups = rows.group_by(keys, maintain_order=True).agg(pl.all())
    columns = (each.list.join(",") if each.name in joined else each for each in groups)
    return list(zip(*(each.to_list() for each in columns), strict=True))


def _observations(rows: pl.DataFrame, needs: RowFilter) -> Iterator[Series]:
    fields = list(map(Field, fields_of(rows)))
    # Most assets have the same times, which are then sent and kept once.
    known: dict[Sequence[int], Sequence[int]] = {}
    for asset, listed, *columns in _groups(rows, ("asset",)):
        times = known.setdefault(key := tuple(listed), key)
        for field, cells in zip(fields, columns, strict=True):
            yield from stated(asset, field, times, cells, needs)
