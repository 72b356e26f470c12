"""What reading gives: the data, and an account of every file."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from truemark.engine.directives import Directive
from truemark.engine.inputs import Field, Tag
from truemark.readers.fields import fields_of
from truemark.readers.file_report import FileKind, FileReport
from truemark.readers.unpivot import melted


def _schema(*texts: str) -> pl.Schema:
    return pl.Schema({"time": pl.Int64(), **dict.fromkeys(texts, pl.String())})


SCHEMAS = {
    FileKind.TRADES: _schema("venue", "base", "quote", "price", "size", "id"),
    FileKind.QUOTES: _schema("venue", "base", "quote", "bid", "ask"),
    FileKind.MARKET: _schema("asset"),
    FileKind.FX: _schema("base", "quote", "rate", "source"),
}


@dataclass(frozen=True)
class Outline:
    """A dataset without its rows."""

    directives: list[Directive]
    # The first and last time. FX does not count: its files often run on long after the prices.
    span: tuple[int, int] | None
    # The assets that have a vendor's price.
    priced: set[str]
    # Of trades and of quotes: each venue, base and quote.
    markets: Mapping[FileKind, list[tuple[str, str, str]]]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Times are UTC nanoseconds; numbers are plain decimal strings with no trailing zeros.

    Each frame has the columns in `SCHEMAS`, and is sorted by all of them in that order. `market`
    also has a column for each field that it states, in order of name, with null for no value.
    """

    trades: pl.DataFrame
    quotes: pl.DataFrame
    market: pl.DataFrame
    fx: pl.DataFrame
    # None when no tags file was given.
    tags: list[Tag] | None
    directives: list[Directive]
    files: list[FileReport]
    # All that the user should be told, the files' own notes included.
    notes: list[str]

    @cached_property
    def outline(self) -> Outline:
        times = [each["time"] for each in (self.trades, self.quotes, self.market) if len(each)]
        span = (min(each[0] for each in times), max(each[-1] for each in times)) if times else None
        priced = set[str]()
        if Field.PRICE in self.market.columns:
            priced.update(self.market["asset", Field.PRICE].drop_nulls()["asset"].unique())
        markets = {
            kind: frame["venue", "base", "quote"].unique().rows() if len(frame) else []
            for kind, frame in ((FileKind.TRADES, self.trades), (FileKind.QUOTES, self.quotes))
        }
        return Outline(self.directives, span, priced, markets)

    def observations(self) -> pl.DataFrame:
        """Market data with a row for each value: `time, asset, field, value`."""
        return by_value(self.market)


def by_value(market: pl.DataFrame) -> pl.DataFrame:
    if not (fields := fields_of(market)):
        return market.hstack(_schema("field", "value").to_frame().drop("time"))
    return melted(market, {field: field for field in fields}, "field", "value")
