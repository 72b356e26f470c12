"""Binance's trade files, with or without a header. The name gives the pair: BTCUSDT-trades-2025-01.

Times changed from milliseconds to microseconds in 2025; each is read by its own length.
"""

from collections.abc import Sequence

import polars as pl

from truemark.readers.derivatives import admit_derivatives
from truemark.readers.file_report import FileKind
from truemark.readers.layouts.layout import Layout
from truemark.readers.layouts.markets import read_trades
from truemark.readers.table import Table

_TRADES = ("id", "price", "size", "quote_qty", "time")
# An aggregate goes by its first trade's id, so the two kinds of file cannot count a trade twice.
_AGGREGATES = ("agg_trade_id", "price", "size", "id", "last_trade_id", "time")
_FLAGS = ("is_buyer_maker", "is_best_match")


def _positional(cells: Sequence[str]) -> list[str] | None:
    for columns in (_TRADES, _AGGREGATES):
        figures, flags = cells[: len(columns)], [cell for cell in cells[len(columns) :] if cell]
        if (
            0 < len(flags) <= len(_FLAGS)
            and all(flag.lower() in ("true", "false") for flag in flags)
            and all(figure.lstrip("-")[:1].isdigit() for figure in figures if figure)
        ):
            names = [*columns, *_FLAGS[: len(flags)]]
            return names + [""] * (len(cells) - len(names))
    return None


def _read(table: Table) -> pl.DataFrame:
    if "is_best_match" not in table:
        admit_derivatives(table, "it is laid out as Binance's futures are, with no best-match flag")
    table.leave_out(pl.col("id").eq_missing("-1"), "that Binance marks as invalid")
    return read_trades(table, "binance")


BINANCE = Layout(
    "Binance",
    FileKind.TRADES,
    _read,
    needs=("id", "time", "price", "size"),
    marks=("is_buyer_maker",),
    optional=("is_best_match",),
    never=("venue", "exchange", "base", "pair", "symbol"),
    aliases={
        **dict.fromkeys(("first_trade_id", "trade_id"), "id"),
        **dict.fromkeys(("transact_time", "timestamp"), "time"),
        **dict.fromkeys(("qty", "quantity"), "size"),
        "isbuyermaker": "is_buyer_maker",
        "isbestmatch": "is_best_match",
    },
    positional=_positional,
)
