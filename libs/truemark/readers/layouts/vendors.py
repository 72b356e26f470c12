"""Daily market data as CoinGecko, Coin Metrics and CoinMarketCap give it."""

import re
from decimal import Context, Decimal

import polars as pl

from truemark.engine.decimals import plain
from truemark.engine.instants import DAY
from truemark.readers.file_report import FileKind
from truemark.readers.identity import identify_asset
from truemark.readers.layouts.layout import Layout
from truemark.readers.layouts.observations import parse_fields, vendor_observations
from truemark.readers.numbers import not_positive, parse_numbers
from truemark.readers.table import Table
from truemark.readers.times import parse_dates, parse_times

_COINGECKO_NAME = re.compile(r"(?P<asset>[a-z0-9]+)-(?P<currency>[a-z]{3,4})-max", re.IGNORECASE)
# The vendor's figures are binary floats, which hold no more digits than this.
_QUOTIENT = Context(prec=15)


def _read_coingecko(table: Table) -> pl.DataFrame:
    name = _COINGECKO_NAME.match(table.stem)
    if name is None:
        table.note("the file names no currency, so its figures were taken as USD")
    elif name["currency"].upper() != "USD":
        table.fail(f"its name says that it is in {name['currency'].upper()}; download it in USD")
    table.require(["time"])
    parse_times(table, "time", utc=True)
    identify_asset(table, name["asset"] if name else None)
    parse_fields(table, "market_cap")
    table.refuse("market_cap", pl.col("market_cap").str.starts_with("-"), "is negative; correct it")
    supplies = [_supply(*row) for row in table.cells.select("market_cap", "price").iter_rows()]
    table.put(supply=pl.Series(supplies, dtype=pl.String))
    table.numeric.add("supply")
    parse_numbers(table, "supply")
    table.note(f"supply is market cap / price, to {_QUOTIENT.prec} digits")
    return vendor_observations(table)


def _supply(market_cap: str | None, price: str | None) -> str | None:
    if market_cap is None or price in (None, "0"):
        return None
    return plain(_QUOTIENT.divide(Decimal(market_cap), Decimal(price)))


def _read_coin_metrics(table: Table) -> pl.DataFrame:
    _end_of_day(table)
    identify_asset(table)
    parse_fields(table)
    return vendor_observations(table)


def _read_coinmarketcap(table: Table) -> pl.DataFrame:
    _end_of_day(table)
    identify_asset(table)
    parse_fields(table)
    table.require(["rank"])
    rank = pl.col("rank").cast(pl.Float64, strict=False)
    table.refuse("rank", rank.is_null() | not_positive("rank"), "is not a rank; correct it")
    # Small coins borrow the symbols of large ones.
    table.leave_out(
        rank > rank.min().over("time", "asset"), "whose symbol a higher-ranked coin also has"
    )
    return vendor_observations(table)


def _end_of_day(table: Table) -> None:
    parse_dates(table, "time", "give such data with its own times, as time,asset,price")
    table.put(time=pl.col("time") + DAY)
    table.note("a row is the end of its date, so its time is 00:00 UTC of the next day")


COINGECKO = Layout(
    "CoinGecko",
    FileKind.MARKET,
    _read_coingecko,
    needs=("time", "price", "market_cap"),
    marks=("snapped_at",),
    optional=("volume_24h", "asset"),
    aliases={"snapped_at": "time", "total_volume": "volume_24h"},
)
_COIN_METRICS = {
    "priceusd": "price",
    "splycur": "supply",
    "splyff": "free_float",
    "volume_reported_spot_usd_1d": "volume_24h",
}
COIN_METRICS = tuple(
    Layout(
        "Coin Metrics",
        FileKind.MARKET,
        _read_coin_metrics,
        needs=("time",),
        marks=(mark,),
        optional=(*_COIN_METRICS.values(), "asset"),
        aliases=_COIN_METRICS | {"date": "time"},
    )
    for mark in ("priceusd", "splycur")
)
COINMARKETCAP = Layout(
    "CoinMarketCap",
    FileKind.MARKET,
    _read_coinmarketcap,
    needs=("time", "asset", "rank", "price"),
    marks=("snapshot_date",),
    optional=("supply", "volume_24h"),
    aliases={"snapshot_date": "time", "symbol": "asset", "circulating_supply": "supply"},
)
