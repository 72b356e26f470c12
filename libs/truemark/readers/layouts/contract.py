"""Truemark's own layouts for trades, quotes, market data and FX."""

import polars as pl

from truemark.engine.inputs import FxSource
from truemark.readers.dataset import SCHEMAS
from truemark.readers.file_report import FileKind
from truemark.readers.identity import identify_asset, identify_pair
from truemark.readers.layouts.layout import Layout
from truemark.readers.layouts.markets import read_quotes, read_trades
from truemark.readers.layouts.observations import FIELDS, observations, parse_fields
from truemark.readers.numbers import not_positive, parse_numbers
from truemark.readers.table import LINE, Table
from truemark.readers.times import parse_times

TIME_ALIASES = dict.fromkeys(("timestamp", "datetime", "date"), "time")
_MARKET_ALIASES = TIME_ALIASES | {"exchange": "venue", "symbol": "pair"}


def _read_market(table: Table) -> pl.DataFrame:
    table.require(["time"])
    parse_times(table, "time")
    identify_asset(table)
    parse_fields(table)
    if "price" in table:
        table.refuse("price", pl.col("price") == "0", "is no price; leave an unknown price blank")
    if "currency" in table:
        table.refuse(
            "currency",
            pl.col("currency").str.to_uppercase() != "USD",
            "is not USD, which market data is in; convert the prices and volumes",
        )
    return observations(table)


def _read_fx(table: Table) -> pl.DataFrame:
    table.require(["time"])
    parse_times(table, "time")
    identify_pair(table)
    parse_numbers(table, "rate")
    table.leave_out(pl.col("rate").is_null(), "with a blank rate")
    table.refuse("rate", not_positive("rate"), "is not positive; leave an unknown rate blank")
    table.refuse("quote", pl.col("base") == pl.col("quote"), "is also the base; correct one")
    table.put(source=pl.lit(FxSource.INTRADAY.value))
    return table.cells.select(*SCHEMAS[FileKind.FX], LINE)


TRADES = Layout(
    "Truemark",
    FileKind.TRADES,
    read_trades,
    needs=("time", "price", "size"),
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
    read_quotes,
    needs=("time", "bid", "ask"),
    optional=("venue", "base", "quote", "pair"),
    aliases=_MARKET_ALIASES | {"bid_price": "bid", "ask_price": "ask"},
    usual=("time", "venue", "base", "quote", "bid", "ask"),
)
MARKET = Layout(
    "Truemark",
    FileKind.MARKET,
    _read_market,
    needs=("time",),
    any_of=FIELDS,
    optional=("asset", "currency"),
    # Trades that have lost their size column must not pass for a vendor's prices.
    never=("venue", "exchange", "base", "quote", "pair"),
    aliases=TIME_ALIASES | {"symbol": "asset"},
    usual=("time", "asset"),
)
FX = Layout(
    "Truemark",
    FileKind.FX,
    _read_fx,
    needs=("time", "rate"),
    optional=("base", "quote", "pair"),
    aliases=TIME_ALIASES | {"symbol": "pair"},
    usual=("time", "base", "quote", "rate"),
)
