"""Slices of a dataset's frames as the log's batches."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress
from typing import Any

import polars as pl

from truemark.engine.inputs import Field
from truemark.formats.dataset import Dataset, fields_of
from truemark.replay.entries import Spelled, fx_batch, market_batch, quote_batch, trade_batch

# Keeps a batch well under the bus's limit on a message.
BATCH_ROWS = 10_000

_MARKET = ("venue", "base", "quote")


def batches(dataset: Dataset, after: int, until: int, most: int = BATCH_ROWS) -> Iterator[Spelled]:
    """All rows in (after, until], at most `most` values to a batch."""
    for rows in _slices(dataset.fx, after, until, most):
        yield partial(fx_batch, _groups(rows, ("base", "quote", "source"), "rate"))
    width = len(fields_of(dataset.market)) or 1
    for rows in _slices(dataset.market, after, until, max(most // width, 1)):
        yield partial(market_batch, list(_observations(rows)))
    for rows in _slices(dataset.quotes, after, until, most):
        yield partial(quote_batch, _groups(rows, _MARKET, "bid", "ask"))
    for rows in _slices(dataset.trades, after, until, most):
        yield partial(trade_batch, _groups(rows, _MARKET, "price", "size"))


def _slices(frame: pl.DataFrame, after: int, until: int, most: int) -> Iterator[pl.DataFrame]:
    first, stop = (bisect_right(frame["time"], edge) for edge in (after, until))
    return frame[first:stop].iter_slices(most)


def _groups(rows: pl.DataFrame, keys: tuple[str, ...], *joined: str) -> list[Any]:
    groups = rows.group_by(keys, maintain_order=True).agg(pl.all())
    columns = (each.list.join(",") if each.name in joined else each for each in groups)
    return list(zip(*(each.to_list() for each in columns), strict=True))


def _observations(rows: pl.DataFrame) -> Iterator[tuple[str, Field, Sequence[int], str]]:
    fields = list(map(Field, fields_of(rows)))
    whole = [name for name in fields if not rows[name].has_nulls()]
    # Most assets have the same times, which are then sent and kept once.
    known: dict[Sequence[int], Sequence[int]] = {}
    for asset, listed, *columns in _groups(rows, ("asset",), *whole):
        times = known.setdefault(key := tuple(listed), key)
        for name, cells in zip(fields, columns, strict=True):
            if name in whole:
                yield asset, name, times, cells
            elif any(cells):
                yield asset, name, list(compress(times, cells)), ",".join(filter(None, cells))
