"""Making the log's entries. It needs no Polars, so a process without the dataset can do it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from truemark.engine.log import KINDS, Body, Entry

# A batch whose numbers are still text, a string to a column, which is quick to send. Call it.
Spelled = Callable[[], Batch]

# The same as the constructor, and quicker.
_decimal = Context(prec=MAX_PREC).create_decimal


def numbered(source: str, bodies: Iterable[Body | Spelled]) -> Iterator[Entry]:
    offsets = Counter[str]()
    for each in bodies:
        body = each() if callable(each) else each
        kind = KINDS[type(body)]
        yield Entry(source, offsets[kind], body)
        offsets[kind] += 1


def fx_batch(pairs: list[tuple[str, str, str, list[int], str]]) -> FxBatch:
    return FxBatch(
        [
            Rates(base, quote, FxSource(source), times, _exact(rates))
            for base, quote, source, times, rates in pairs
        ]
    )


def market_batch(series: list[tuple[str, Field, Sequence[int], str]]) -> MarketBatch:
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
