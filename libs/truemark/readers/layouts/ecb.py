"""The European Central Bank's euro reference rates: a row for a day, a column for a currency."""

import polars as pl

from truemark.engine.inputs import FxSource, ecb_applies_from
from truemark.readers.currencies import ECB_CURRENCIES
from truemark.readers.dataset import SCHEMAS
from truemark.readers.file_report import FileKind
from truemark.readers.layouts.layout import Layout
from truemark.readers.numbers import not_positive, parse_numbers
from truemark.readers.table import LINE, Table
from truemark.readers.times import parse_dates
from truemark.readers.unpivot import melted


def _read(table: Table) -> pl.DataFrame:
    currencies = sorted(column for column in table.cells.columns if column in ECB_CURRENCIES)
    parse_dates(table, "date", "give intraday rates as time,base,quote,rate")
    days = table.cells["date"].cast(pl.Datetime("ns")).dt.date()
    starts = list(map(ecb_applies_from, days.to_list()))
    table.put(time=pl.Series(starts, dtype=pl.Int64))
    table.put(**{name: pl.when(pl.col(name) != "N/A").then(name) for name in currencies})
    parse_numbers(table, *currencies)
    wide = table.cells.select("time", LINE, *currencies).sort("time", maintain_order=True)
    rates = melted(wide, {name: name.upper() for name in currencies}, "quote", "rate")
    for currency in rates.filter(not_positive("rate"))["quote"].sort().head(1).str.to_lowercase():
        table.refuse(currency, not_positive(currency), "is not positive; write N/A for no rate")
    rates = rates.with_columns(base=pl.lit("EUR"), source=pl.lit(FxSource.ECB.value))
    return rates.select(*SCHEMAS[FileKind.FX], LINE)


ECB = Layout(
    "ECB",
    FileKind.FX,
    _read,
    needs=("date",),
    any_of=ECB_CURRENCIES,
    # A coin's prices by currency have this shape too.
    never=("eur", "btc", "eth", "asset", "symbol"),
)
