"""FX rates: the European Central Bank's euro reference rates, and Truemark's own layout."""

import polars as pl

from truemark.engine.inputs import FxSource, ecb_applies_from
from truemark.readers.dataset import SCHEMAS, FileKind
from truemark.readers.identity import identify_pair
from truemark.readers.layouts.layout import TIME_ALIASES, Layout
from truemark.readers.numbers import not_positive, parse_numbers
from truemark.readers.table import LINE, Table
from truemark.readers.times import parse_dates, parse_times

# Every currency that the ECB has quoted.
ECB_CURRENCIES = (
    *("aud", "bgn", "brl", "cad", "chf", "cny", "cyp", "czk", "dkk", "eek", "gbp", "hkd", "hrk"),
    *("huf", "idr", "ils", "inr", "isk", "jpy", "krw", "ltl", "lvl", "mtl", "mxn", "myr", "nok"),
    *("nzd", "php", "pln", "rol", "ron", "rub", "sek", "sgd", "sit", "skk", "thb", "trl", "try"),
    *("usd", "zar"),
)


def _read_ecb(table: Table) -> pl.DataFrame:
    """A row for each day, and a column for each currency."""
    currencies = sorted(column for column in table.cells.columns if column in ECB_CURRENCIES)
    parse_dates(table, "date", "give intraday rates as time,base,quote,rate")
    days = table.cells["date"].cast(pl.Datetime("ns")).dt.date()
    starts = list(map(ecb_applies_from, days.to_list()))
    table.put(time=pl.Series(starts, dtype=pl.Int64))
    table.put(**{name: pl.when(pl.col(name) != "N/A").then(name) for name in currencies})
    parse_numbers(table, *currencies)
    for currency in currencies:
        table.reject(currency, not_positive(currency), "is not positive; write N/A for no rate")
    rates = table.cells.unpivot(currencies, index=["time", LINE], value_name="rate")
    rates = rates.drop_nulls("rate").with_columns(
        base=pl.lit("EUR"),
        quote=pl.col("variable").str.to_uppercase(),
        source=pl.lit(FxSource.ECB.value),
    )
    return rates.select(*SCHEMAS[FileKind.FX], LINE)


ECB = Layout(
    "ECB",
    FileKind.FX,
    _read_ecb,
    required=("date",),
    any_of=ECB_CURRENCIES,
    # A coin's prices by currency have this shape too.
    never=("eur", "btc", "eth", "asset", "symbol"),
)


def _read_fx(table: Table) -> pl.DataFrame:
    table.require(["time"])
    parse_times(table, "time")
    identify_pair(table)
    parse_numbers(table, "rate")
    table.leave_out(pl.col("rate").is_null(), "with a blank rate")
    table.reject("rate", not_positive("rate"), "is not positive; leave an unknown rate blank")
    table.reject("quote", pl.col("base") == pl.col("quote"), "is also the base; correct one")
    table.put(source=pl.lit(FxSource.INTRADAY.value))
    return table.cells.select(*SCHEMAS[FileKind.FX], LINE)


FX = Layout(
    "Truemark",
    FileKind.FX,
    _read_fx,
    required=("time", "rate"),
    optional=("base", "quote", "pair"),
    aliases=TIME_ALIASES | {"symbol": "pair"},
    usual=("time", "base", "quote", "rate"),
)
