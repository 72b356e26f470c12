"""Batches from text. This needs no Polars, so a process without the dataset can make them."""

from collections.abc import Callable, Sequence
from decimal import MAX_PREC, Context, Decimal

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

# The same as the constructor, and quicker.
_decimal = Context(prec=MAX_PREC).create_decimal
# Typed, so that no text can come back as a float.
_integers = json.Decoder(list[int]).decode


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
    parts = numbers.split(",") if "." in numbers else _integers(f"[{numbers}]")
    return list(map(_decimal, parts))
