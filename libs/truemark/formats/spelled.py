"""Batches from text. This needs no Polars, so a process without the dataset can make them."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from decimal import MAX_PREC, Context, Decimal
from itertools import compress

from msgspec import json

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

# A batch whose numbers are still text, a string to a column, which is quick to send. Call it.
Spelled = Callable[[], Batch]
# One field of one asset: its times, and its values.
Series = tuple[str, Field, Sequence[int], str]

_NOT_SUPPLIES = (Field.PRICE, Field.VOLUME_24H)
# The same as the constructor, and quicker.
_decimal = Context(prec=MAX_PREC).create_decimal


def stated(
    asset: str,
    field: Field,
    times: Sequence[int],
    cells: list[str],
    supplies_at: Sequence[int] | None,
) -> Iterator[Series]:
    """The cells that are not blank, if any. Of a supply, only those that stand at the instants."""
    if not any(cells):
        return
    if not all(cells):
        times, cells = list(compress(times, cells)), list(filter(None, cells))
    if supplies_at is not None and field not in _NOT_SUPPLIES:
        first, stop = (bisect_left(supplies_at, time) for time in (times[0], times[-1]))
        rows = {bisect_right(times, at) - 1 for at in supplies_at[first:stop]}
        # The first value may date its asset, and the last may stand at a later instant.
        kept = sorted({0, *rows, len(times) - 1})
        times, cells = [times[row] for row in kept], [cells[row] for row in kept]
    yield asset, field, times, ",".join(cells)


def fx_batch(pairs: list[tuple[str, str, str, list[int], str]]) -> FxBatch:
    return FxBatch(
        [
            Rates(base, quote, FxSource(source), times, _exact(rates))
            for base, quote, source, times, rates in pairs
        ]
    )


def market_batch(series: list[Series]) -> MarketBatch:
    batch = MarketBatch([])
    for asset, field, times, values in series:
        # Reading has checked the rows, so they go in after the struct's own check.
        rows = Observations(asset, field, [], [])
        rows.times.extend(times)
        rows.values.extend(_exact(values))
        batch.series.append(rows)
    return batch


def quote_batch(markets: list[tuple[str, str, str, list[int], str, str]]) -> QuoteBatch:
    return QuoteBatch(
        [
            Quotes(venue, base, quote, times, _exact(bids), _exact(asks))
            for venue, base, quote, times, bids, asks in markets
        ]
    )


def trade_batch(markets: list[tuple[str, str, str, list[int], str, str, list[str]]]) -> TradeBatch:
    return TradeBatch(
        [
            Trades(venue, base, quote, times, _exact(prices), _exact(sizes), ids)
            for venue, base, quote, times, prices, sizes, ids in markets
        ]
    )


def _exact(numbers: str) -> list[Decimal]:
    # Volumes and supplies are often whole, and a decimal is made sooner from an integer.
    parts = numbers.split(",") if "." in numbers else json.decode(f"[{numbers}]")
    return list(map(_decimal, parts))
