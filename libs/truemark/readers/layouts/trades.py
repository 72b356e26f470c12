"""Trades and quotes: Truemark's own layouts, Binance's, bitcoincharts', Kraken's and Tardis's."""

import re
from collections.abc import Sequence
from functools import partial

import polars as pl

from truemark.assets.symbol_columns import resolve_symbols
from truemark.readers.dataset import SCHEMAS, FileKind
from truemark.readers.identity import (
    admit_derivatives,
    identify_pair,
    identify_venue,
    is_bitcoincharts_name,
    named_market,
    screen_derivatives,
)
from truemark.readers.layouts.layout import TIME_ALIASES, Layout
from truemark.readers.numbers import not_positive, parse_numbers
from truemark.readers.table import LINE, Table
from truemark.readers.times import parse_times

_MARKET_ALIASES = TIME_ALIASES | {"exchange": "venue", "symbol": "pair"}

_BINANCE_TRADES = ("id", "price", "size", "quote_qty", "time")
# An aggregate goes by its first trade's id, so the two kinds of file cannot count a trade twice.
_BINANCE_AGGREGATES = ("agg_trade_id", "price", "size", "id", "last_trade_id", "time")
_BINANCE_FLAGS = ("is_buyer_maker", "is_best_match")

_SECONDS = re.compile(r"[0-9]{10}([.,]?[0-9]+)?|[0-9]([,.\s][0-9]{3}){3,6}")
_FIGURE = re.compile(r"-?\d[\d.,\uff0e\seE+-]*")


def _read_trades(
    table: Table, venue: str | None = None, derivatives: tuple[str, ...] = ()
) -> pl.DataFrame:
    """Trades with no positive price or size stay, for the price methods to set aside."""
    table.require(["time"])
    parse_times(table, "time")
    parse_numbers(table, "price", "size")
    blank = pl.any_horizontal(pl.col("price", "size").is_null())
    table.leave_out(blank, "with a blank price or size")
    _parse_ids(table)
    return _of_markets(table, FileKind.TRADES, venue, derivatives)


def _read_quotes(table: Table, derivatives: tuple[str, ...] = ()) -> pl.DataFrame:
    table.require(["time"])
    parse_times(table, "time")
    parse_numbers(table, "bid", "ask")
    table.leave_out(pl.any_horizontal(pl.col("bid", "ask").is_null()), "with a blank bid or ask")
    table.leave_out(not_positive("bid") | not_positive("ask"), "with no positive bid or ask")
    return _of_markets(table, FileKind.QUOTES, None, derivatives)


def _of_markets(
    table: Table, kind: FileKind, venue: str | None, derivatives: tuple[str, ...]
) -> pl.DataFrame:
    identify_venue(table, venue)
    screen_derivatives(table, derivatives)
    identify_pair(table)
    # A dollar coin can lose its peg, so only the user may say that it is a dollar.
    for quote in sorted(table.cells["quote"].unique()):
        if note := table.options.note_on(quote):
            table.note(note)
        if quote in table.options.at_par:
            table.put(quote=pl.col("quote").replace(quote, "USD"))
    return resolve_symbols(table.cells.select(*SCHEMAS[kind], LINE), "base")


def _parse_ids(table: Table) -> None:
    """Ids are compared as text, so what spreadsheets and data frames do to numbers matters."""
    if "id" not in table:
        table.put(id=pl.lit(""))
        return
    ids = pl.col("id")
    table.reject(
        "id",
        ids.str.contains(r"^[0-9]([.,][0-9]+)?[eE]\+[0-9]+$"),
        "is an id that may have lost digits; use the original file, with ids in full",
    )
    table.reject(
        "id",
        ids.str.contains(r"(?i)^(nan|n/?a|null|none|-|#.*[!?]|#n/a)$"),
        "is not an id; leave the cell blank for a trade that has none",
    )
    whole = r"^([0-9]+)[.,]0$"
    if table.cells["id"].str.contains(whole).any():
        table.note("read ids such as 12.0 as 12")
        ids = ids.str.replace(whole, "$1")
    table.put(id=ids.fill_null(""))


TRADES = Layout(
    "Truemark",
    FileKind.TRADES,
    _read_trades,
    required=("time", "price", "size"),
    optional=("venue", "base", "quote", "pair", "id"),
    # Order book updates have all the columns of trades.
    never=("is_snapshot",),
    aliases=_MARKET_ALIASES
    | {"amount": "size", "quantity": "size", "qty": "size", "trade_id": "id"},
    usual=("time", "venue", "base", "quote", "price", "size"),
)
QUOTES = Layout(
    "Truemark",
    FileKind.QUOTES,
    _read_quotes,
    required=("time", "bid", "ask"),
    optional=("venue", "base", "quote", "pair"),
    aliases=_MARKET_ALIASES | {"bid_price": "bid", "ask_price": "ask"},
    usual=("time", "venue", "base", "quote", "bid", "ask"),
)


def _binance_columns(cells: Sequence[str]) -> list[str] | None:
    for columns in (_BINANCE_TRADES, _BINANCE_AGGREGATES):
        figures, flags = cells[: len(columns)], [cell for cell in cells[len(columns) :] if cell]
        if (
            0 < len(flags) <= len(_BINANCE_FLAGS)
            and all(flag.lower() in ("true", "false") for flag in flags)
            and all(figure.lstrip("-")[:1].isdigit() for figure in figures if figure)
        ):
            names = [*columns, *_BINANCE_FLAGS[: len(flags)]]
            return names + [""] * (len(cells) - len(names))
    return None


def _read_binance(table: Table) -> pl.DataFrame:
    """With or without a header. The file's name gives the pair: BTCUSDT-trades-2025-01.

    Times changed from milliseconds to microseconds in 2025; each is read by its own length.
    """
    if "is_best_match" not in table:
        admit_derivatives(table, "it is laid out as Binance's futures are, with no best-match flag")
    table.leave_out(pl.col("id").eq_missing("-1"), "that Binance marks as invalid")
    return _read_trades(table, "binance")


BINANCE = Layout(
    "Binance",
    FileKind.TRADES,
    _read_binance,
    required=("id", "time", "price", "size"),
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
    positional=_binance_columns,
)


def _headerless_columns(cells: Sequence[str]) -> list[str] | None:
    if len(cells) < 3 or any(cells[3:]) or not _SECONDS.fullmatch(cells[0]):
        return None
    figures = [cell for cell in cells[1:3] if cell]
    if not figures or not all(map(_FIGURE.fullmatch, figures)):
        return None
    return ["time", "price", "size", *cells[3:]]


def _read_headerless(table: Table) -> pl.DataFrame:
    """`seconds,price,size`, from bitcoincharts and Kraken."""
    _, pair = named_market(table.stem)
    # Kraken names a file by its pair alone: BCHEUR.csv.
    if pair and table.stem.isalnum() and not is_bitcoincharts_name(table.stem):
        table.publisher = "Kraken"
        return _read_trades(table, "kraken")
    return _read_trades(table)


HEADERLESS = Layout(
    "bitcoincharts",
    FileKind.TRADES,
    _read_headerless,
    required=(),
    optional=("time", "price", "size"),
    positional=_headerless_columns,
)


# The venue's own time is used, not the time at which Tardis captured the row.
_TARDIS_ALIASES = {"exchange": "venue", "symbol": "pair", "timestamp": "time"}
_TARDIS_COLUMNS = ("venue", "pair", "time")
# Tardis gives these plain names to venues' derivatives.
_TARDIS_DERIVATIVES = ("bybit", "phemex", "delta", "dydx", "dydx-v4", "hyperliquid")

TARDIS_TRADES = Layout(
    "Tardis",
    FileKind.TRADES,
    partial(_read_trades, derivatives=_TARDIS_DERIVATIVES),
    required=(*_TARDIS_COLUMNS, "price", "size"),
    marks=("local_timestamp", "id"),
    optional=("id",),
    # Order book updates have all the other columns.
    never=("is_snapshot",),
    aliases=_TARDIS_ALIASES | {"amount": "size"},
)
TARDIS_QUOTES = Layout(
    "Tardis",
    FileKind.QUOTES,
    partial(_read_quotes, derivatives=_TARDIS_DERIVATIVES),
    required=(*_TARDIS_COLUMNS, "bid", "ask"),
    marks=("local_timestamp",),
    aliases=_TARDIS_ALIASES | {"bid_price": "bid", "ask_price": "ask"},
)
