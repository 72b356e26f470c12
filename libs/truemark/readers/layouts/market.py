"""Market data: Truemark's own layout, CoinGecko's, Coin Metrics', CoinMarketCap's, and candles.

Each becomes a time, an asset, and a column for each field.
"""

import re
from decimal import Context, Decimal

import polars as pl

from truemark.assets.symbol_columns import resolve_symbols
from truemark.engine.decimals import plain
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY, HOUR, MINUTE
from truemark.readers.dataset import SCHEMAS, FileKind, fields_of
from truemark.readers.identity import (
    identify_asset,
    identify_pair,
    named_market,
    screen_derivatives,
)
from truemark.readers.layouts.layout import TIME_ALIASES, Layout
from truemark.readers.names import DOLLAR_COINS
from truemark.readers.numbers import not_positive, parse_numbers
from truemark.readers.table import LINE, Table
from truemark.readers.times import duration, parse_dates, parse_times

_FIELDS = tuple(field.value for field in Field)

_COINGECKO_NAME = re.compile(r"(?P<asset>[a-z0-9]+)-(?P<currency>[a-z]{3,4})-max", re.IGNORECASE)
# The vendor's figures are binary floats, which hold no more digits than this.
_QUOTIENT = Context(prec=15)

_CANDLE_UNITS = {
    **dict.fromkeys(("m", "min", "minute"), MINUTE),
    **dict.fromkeys(("h", "hr", "hour", "hourly"), HOUR),
    **dict.fromkeys(("d", "day", "daily"), DAY),
    "w": 7 * DAY,
}
# Bitstamp_BTCUSD_1h, Bitstamp_BTCUSD_d. Case matters: 1M is a month.
_NAMED_LENGTH = re.compile(rf"[-_]([1-9]\d?)?({'|'.join(_CANDLE_UNITS)})(?=[-_]|$)")


def _parse_fields(table: Table, *others: str) -> None:
    """`others` are further columns in USD."""
    dollars = (Field.PRICE, Field.VOLUME_24H, *others)
    parse_numbers(table, *(field for field in _FIELDS if field in table), *others, dollars=dollars)


def _vendor_observations(table: Table) -> pl.DataFrame:
    """Vendors write 0 for a price or a supply that they do not know."""
    for field in set(fields_of(table.cells)) - {Field.VOLUME_24H}:
        if (table.cells[field] == "0").any():
            table.note("a price, supply or market cap of 0 was taken as unknown")
            table.put(**{field: pl.when(pl.col(field) != "0").then(field)})
    return _observations(table)


def _observations(table: Table) -> pl.DataFrame:
    """From a table whose time, asset and fields are parsed."""
    fields = fields_of(table.cells)
    for field in fields:
        negative = pl.col(field).str.starts_with("-")
        table.reject(field, negative, "is negative; correct it, or leave the cell blank")
    table.leave_out(pl.all_horizontal(pl.col(fields).is_null()), "with no value")
    stated = [field for field in fields if table.cells[field].count()]
    return resolve_symbols(table.cells.select(*SCHEMAS[FileKind.MARKET], *stated, LINE), "asset")


def _read_market(table: Table) -> pl.DataFrame:
    table.require(["time"])
    parse_times(table, "time")
    identify_asset(table)
    _parse_fields(table)
    if "price" in table:
        table.reject("price", pl.col("price") == "0", "is no price; leave an unknown price blank")
    if "currency" in table:
        table.reject(
            "currency",
            pl.col("currency").str.to_uppercase() != "USD",
            "is not USD, which market data is in; convert the prices and volumes",
        )
    return _observations(table)


MARKET = Layout(
    "Truemark",
    FileKind.MARKET,
    _read_market,
    required=("time",),
    any_of=_FIELDS,
    optional=("asset", "currency"),
    # Trades that have lost their size column must not pass for a vendor's prices.
    never=("venue", "exchange", "base", "quote", "pair"),
    aliases=TIME_ALIASES | {"symbol": "asset"},
    usual=("time", "asset"),
)


def _read_coingecko(table: Table) -> pl.DataFrame:
    name = _COINGECKO_NAME.match(table.stem)
    if name is None:
        table.note("the file names no currency, so its figures were taken as USD")
    elif name["currency"].upper() != "USD":
        table.fail(f"its name says that it is in {name['currency'].upper()}; download it in USD")
    table.require(["time"])
    parse_times(table, "time", utc=True)
    identify_asset(table, name["asset"] if name else None)
    _parse_fields(table, "market_cap")
    table.reject("market_cap", pl.col("market_cap").str.starts_with("-"), "is negative; correct it")
    supplies = [_supply(*row) for row in table.cells.select("market_cap", "price").iter_rows()]
    table.put(supply=pl.Series(supplies, dtype=pl.String))
    table.numeric.add("supply")
    parse_numbers(table, "supply")
    table.note(f"supply is market cap / price, to {_QUOTIENT.prec} digits")
    return _vendor_observations(table)


def _supply(market_cap: str | None, price: str | None) -> str | None:
    if market_cap is None or price in (None, "0"):
        return None
    return plain(_QUOTIENT.divide(Decimal(market_cap), Decimal(price)))


def _read_coin_metrics(table: Table) -> pl.DataFrame:
    _parse_days(table)
    return _vendor_observations(table)


def _read_coinmarketcap(table: Table) -> pl.DataFrame:
    _parse_days(table)
    table.require(["rank"])
    rank = pl.col("rank").cast(pl.Float64, strict=False)
    table.reject("rank", rank.is_null() | not_positive("rank"), "is not a rank; correct it")
    # Small coins borrow the symbols of large ones.
    table.leave_out(
        rank > rank.min().over("time", "asset"), "whose symbol a higher-ranked coin also has"
    )
    return _vendor_observations(table)


def _parse_days(table: Table) -> None:
    parse_dates(table, "time", "give such data with its own times, as time,asset,price")
    table.put(time=pl.col("time") + DAY)
    table.note("a row is the end of its date, so its time is 00:00 UTC of the next day")
    identify_asset(table)
    _parse_fields(table)


COINGECKO = Layout(
    "CoinGecko",
    FileKind.MARKET,
    _read_coingecko,
    required=("time", "price", "market_cap"),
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
        required=("time",),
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
    required=("time", "asset", "rank", "price"),
    marks=("snapshot_date",),
    optional=("supply", "volume_24h"),
    aliases={"snapshot_date": "time", "symbol": "asset", "circulating_supply": "supply"},
)


def _read_candles(table: Table) -> pl.DataFrame:
    """As from CryptoDataDownload. A row's time is its start, and its close belongs to its end."""
    table.require(["time"])
    parse_times(table, "time")
    _identify_candles(table)
    parse_numbers(table, "close")
    if table.cells.height:
        length = _candle_length(table)
        table.note(f"each close is the price at its candle's end, {duration(length)} after its row")
        table.put(time=pl.col("time") + length)
    table.put(price=pl.col("close"))
    return _vendor_observations(table)


def _identify_candles(table: Table) -> None:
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


def _candle_length(table: Table) -> int:
    """What the file's name says, or else the shortest step between its rows."""
    steps = table.cells["time"].unique().sort().diff().drop_nulls()
    if match := _NAMED_LENGTH.search(table.stem):
        length = int(match[1] or 1) * _CANDLE_UNITS[match[2]]
    elif len(steps):
        length = steps.sort()[0]
    else:
        table.fail("one candle does not show its length; end the file's name with it, as in _1h")
    if length > _CANDLE_UNITS["w"] or (steps % length != 0).any():
        table.fail(
            f"its rows are not candles of one length up to a week ({duration(length)} does not "
            "fit); give each close with its own time, as time,asset,price"
        )
    return length


CANDLES = Layout(
    "candles",
    FileKind.MARKET,
    _read_candles,
    required=("time", "close"),
    marks=("open", "high", "low"),
    optional=("pair", "base", "quote", "asset"),
    # An epoch number comes before a date, since it needs no zone.
    aliases={
        **dict.fromkeys(("unix", "unix_timestamp", "open_time"), "time"),
        **TIME_ALIASES,
        "symbol": "pair",
    },
)
