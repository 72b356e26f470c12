"""Tags files: judgements on assets, each in force over [from, until)."""

import polars as pl

from truemark.assets import asset_id
from truemark.engine.inputs import Tag
from truemark.readers.file_report import FileKind
from truemark.readers.layouts.layout import Layout
from truemark.readers.names import label, parse_names, symbol
from truemark.readers.table import Table
from truemark.readers.times import parse_times


def _read(table: Table) -> list[Tag]:
    table.require(["asset", "tag"])
    parse_names(table, symbol, "asset")
    parse_names(table, label, "tag")
    table.put(written=pl.col("until"))
    parse_times(table, "from", "until")
    periods = table.cells.select("asset", "tag", "from", "until")
    table.put(until=pl.col("written"))
    table.refuse(
        "until", periods["until"] <= periods["from"], "is not after `from`; correct one of them"
    )
    return [
        Tag(asset_id(asset, _within(since, until)), tag, since, until)
        for asset, tag, since, until in periods.iter_rows()
    ]


def _within(since: int | None, until: int | None) -> int | None:
    """A time at which the tag holds, since a symbol can pass from one asset to another."""
    return until - 1 if since is None and until is not None else since


TAGS = Layout(
    "Truemark",
    FileKind.TAGS,
    _read,
    needs=("asset", "tag", "from", "until"),
    aliases={"symbol": "asset", "since": "from"},
    typed_by_hand=True,
    usual=("asset", "tag", "from", "until"),
)
