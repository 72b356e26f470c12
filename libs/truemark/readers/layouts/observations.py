"""What all layouts of market data share: a time, an asset, and a column for each field."""

import polars as pl

from truemark.assets import resolve_symbols
from truemark.engine.inputs import Field
from truemark.readers.dataset import SCHEMAS
from truemark.readers.fields import fields_of
from truemark.readers.file_report import FileKind
from truemark.readers.numbers import parse_numbers
from truemark.readers.table import LINE, Table

FIELDS = tuple(field.value for field in Field)


def parse_fields(table: Table, *others: str) -> None:
    """`others` are further columns in USD."""
    dollars = (Field.PRICE, Field.VOLUME_24H, *others)
    parse_numbers(table, *(field for field in FIELDS if field in table), *others, dollars=dollars)


def vendor_observations(table: Table) -> pl.DataFrame:
    """Vendors write 0 for a price or a supply that they do not know."""
    for field in set(fields_of(table.cells)) - {Field.VOLUME_24H}:
        if (table.cells[field] == "0").any():
            table.note("a price, supply or market cap of 0 was taken as unknown")
            table.put(**{field: pl.when(pl.col(field) != "0").then(field)})
    return observations(table)


def observations(table: Table) -> pl.DataFrame:
    """From a table whose time, asset and fields are parsed."""
    fields = fields_of(table.cells)
    for field in fields:
        negative = pl.col(field).str.starts_with("-")
        table.refuse(field, negative, "is negative; correct it, or leave the cell blank")
    table.leave_out(pl.all_horizontal(pl.col(fields).is_null()), "with no value")
    stated = [field for field in fields if table.cells[field].count()]
    return resolve_symbols(table.cells.select(*SCHEMAS[FileKind.MARKET], *stated, LINE), "asset")
