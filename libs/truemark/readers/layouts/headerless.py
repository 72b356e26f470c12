"""Trades as `seconds,price,size` with no header, from bitcoincharts and Kraken."""

import re
from collections.abc import Sequence

import polars as pl

from truemark.readers.file_report import FileKind
from truemark.readers.identity import is_bitcoincharts_name, named_market
from truemark.readers.layouts.layout import Layout
from truemark.readers.layouts.markets import read_trades
from truemark.readers.table import Table

_SECONDS = re.compile(r"[0-9]{10}([.,]?[0-9]+)?|[0-9]([,.\s][0-9]{3}){3,6}")
_FIGURE = re.compile(r"-?\d[\d.,\uff0e\seE+-]*")


def _positional(cells: Sequence[str]) -> list[str] | None:
    if len(cells) < 3 or any(cells[3:]) or not _SECONDS.fullmatch(cells[0]):
        return None
    figures = [cell for cell in cells[1:3] if cell]
    if not figures or not all(map(_FIGURE.fullmatch, figures)):
        return None
    return ["time", "price", "size", *cells[3:]]


def _read(table: Table) -> pl.DataFrame:
    # Kraken names a file by its pair alone: BCHEUR.csv.
    if (
        table.stem.isalnum()
        and named_market(table.stem)[1]
        and not is_bitcoincharts_name(table.stem)
    ):
        table.publisher = "Kraken"
        return read_trades(table, "kraken")
    return read_trades(table)


HEADERLESS = Layout(
    "bitcoincharts",
    FileKind.TRADES,
    _read,
    needs=(),
    optional=("time", "price", "size"),
    positional=_positional,
)
