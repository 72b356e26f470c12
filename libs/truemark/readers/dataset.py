"""What reading gives: the data as frames, and a report on every file."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from hashlib import sha256

import polars as pl

from truemark.engine.directives import Directive
from truemark.engine.inputs import Field, Tag
from truemark.engine.rulebook import to_json
from truemark.errors import InputError


class FileKind(StrEnum):
    """The kinds of data that an input file can hold. A file holds one."""

    TRADES = "trades"
    QUOTES = "quotes"
    MARKET = "market"
    FX = "fx"
    TAGS = "tags"
    EVENTS = "events"


@dataclass(frozen=True)
class FileReport:
    """What one file, archive member or worksheet was found to hold."""

    path: str
    layout: str
    kind: FileKind
    # Data rows in the file, used or not.
    rows: int
    # The first and last time.
    span: tuple[int, int] | None
    # Counts by reason, worded to follow the count: "rows with a blank bid or ask".
    left_out: Mapping[str, int]
    notes: tuple[str, ...]


def _schema(*texts: str) -> pl.Schema:
    return pl.Schema({"time": pl.Int64(), **dict.fromkeys(texts, pl.String())})


SCHEMAS = {
    FileKind.TRADES: _schema("venue", "base", "quote", "price", "size", "id"),
    FileKind.QUOTES: _schema("venue", "base", "quote", "bid", "ask"),
    FileKind.MARKET: _schema("asset"),
    FileKind.FX: _schema("base", "quote", "rate", "source"),
}


@dataclass(frozen=True, eq=False)
class Dataset:
    """All the data in a set of files, checked and with each fact once.

    Times are UTC nanoseconds, and numbers are plain decimal strings with no trailing zeros.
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

    @property
    def span(self) -> tuple[int, int]:
        """The first and last time. FX does not count: its files often run on after the prices."""
        times = [each["time"] for each in (self.trades, self.quotes, self.market) if len(each)]
        if not times:
            raise InputError("the data holds no trades, quotes or market data")
        return min(each[0] for each in times), max(each[-1] for each in times)

    def fingerprint(self) -> str:
        """A hash of what the data says, however its files were named, ordered or formatted."""
        digest = sha256(to_json([self.tags, self.directives]).encode())
        for frame in (self.trades, self.quotes, self.market, self.fx):
            for rows in frame.iter_slices(100_000):
                digest.update(rows.write_csv().encode())
        return digest.hexdigest()

    def observations(self) -> pl.DataFrame:
        """Market data with a row for each value: `time, asset, field, value`."""
        return by_value(self.market)


def by_value(market: pl.DataFrame) -> pl.DataFrame:
    """From a column for each field to a row for each value, by time, asset and field."""
    if not (fields := fields_of(market)):
        return market.hstack(_schema("field", "value").to_frame().drop("time"))
    values = market.unpivot(fields, index=market.drop(fields).columns, variable_name="field")
    return values.drop_nulls("value").sort("time", "asset", "field", maintain_order=True)


def fields_of(market: pl.DataFrame) -> list[str]:
    """The columns of a frame of market data that hold values."""
    return sorted(field.value for field in Field if field.value in market.columns)
