"""Candles, as from CryptoDataDownload. A row's time is its start; its close belongs to its end."""

import re

import polars as pl

from truemark.engine.instants import DAY, HOUR, MINUTE
from truemark.readers.derivatives import screen_derivatives
from truemark.readers.file_report import FileKind
from truemark.readers.identity import identify_asset, identify_pair, named_market
from truemark.readers.layouts.layout import Layout
from truemark.readers.layouts.observations import vendor_observations
from truemark.readers.numbers import parse_numbers
from truemark.readers.pairs import DOLLAR_COINS
from truemark.readers.table import Table
from truemark.readers.times import duration, parse_times

_UNITS = {
    **dict.fromkeys(("m", "min", "minute"), MINUTE),
    **dict.fromkeys(("h", "hr", "hour", "hourly"), HOUR),
    **dict.fromkeys(("d", "day", "daily"), DAY),
    "w": 7 * DAY,
}
# Bitstamp_BTCUSD_1h, Bitstamp_BTCUSD_d. Case matters: 1M is a month.
_NAMED_LENGTH = re.compile(rf"[-_]([1-9]\d?)?({'|'.join(_UNITS)})(?=[-_]|$)")


def _read(table: Table) -> pl.DataFrame:
    table.require(["time"])
    parse_times(table, "time")
    _identify(table)
    parse_numbers(table, "close")
    if table.cells.height:
        length = _length(table)
        table.note(f"each close is the price at its candle's end, {duration(length)} after its row")
        table.put(time=pl.col("time") + length)
    table.put(price=pl.col("close"))
    return vendor_observations(table)


def _identify(table: Table) -> None:
    screen_derivatives(table)
    has_pair = "pair" in table or "base" in table or named_market(table.stem)[1]
    if not has_pair and ("asset" in table or (table.options.asset and not table.options.pair)):
        identify_asset(table)
        table.note("the file names no currency, so its prices were taken as USD")
        return
    identify_pair(table)
    for quote in sorted(set(table.cells["quote"].unique()) - {"USD"}):
        if quote not in table.options.at_par:
            advice = f"give --as-usd {quote}" if quote in DOLLAR_COINS else "use a USD pair"
            table.fail(f"its candles are in {quote}, but market data is in USD; {advice}")
        table.note(f"{quote} prices are taken as USD")
    table.put(asset=pl.col("base"))


def _length(table: Table) -> int:
    """What the file's name says, or else the shortest step between its rows."""
    steps = table.cells["time"].unique().sort().diff().drop_nulls()
    if match := _NAMED_LENGTH.search(table.stem):
        length = int(match[1] or 1) * _UNITS[match[2]]
    elif len(steps):
        length = steps.sort()[0]
    else:
        table.fail("one candle does not show its length; end the file's name with it, as in _1h")
    if length > _UNITS["w"] or (steps % length != 0).any():
        table.fail(
            f"its rows are not candles of one length up to a week ({duration(length)} does not "
            "fit); give each close with its own time, as time,asset,price"
        )
    return length


CANDLES = Layout(
    "candles",
    FileKind.MARKET,
    _read,
    needs=("time", "close"),
    marks=("open", "high", "low"),
    optional=("pair", "base", "quote", "asset"),
    # An epoch number comes before a date, since it needs no zone.
    aliases={
        **dict.fromkeys(("unix", "unix_timestamp", "open_time"), "time"),
        **dict.fromkeys(("timestamp", "datetime", "date"), "time"),
        "symbol": "pair",
    },
)
