"""Parquet files, whose columns may be timestamps, integers, decimals, floats or strings."""

import io

import polars as pl

from truemark.errors import InputError
from truemark.readers import limits
from truemark.readers.files import InputFile
from truemark.readers.header import column_name, find_header, unrecognised
from truemark.readers.layouts.layout import Layout
from truemark.readers.options import ReadOptions
from truemark.readers.table import LINE, Table

MAGIC = b"PAR1"


def read_parquet(source: InputFile, options: ReadOptions) -> tuple[Layout, Table]:
    try:
        return _read(source, options)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{source.name}: cannot be read as Parquet ({cause}); write or fetch it again"
        ) from None


def _read(source: InputFile, options: ReadOptions) -> tuple[Layout, Table]:
    scan = pl.scan_parquet(io.BytesIO(source.data))
    stored = scan.collect_schema().names()
    names = [(0, [column_name(name) for name in stored])]
    header = find_header(source.name, names, "row")
    if header is None or not header.first_data_line:
        raise unrecognised(source.name, names, "row")
    if scan.select(pl.len()).collect().item() > limits.PARQUET_ROWS:
        raise InputError(
            f"{source.name}: is over the limit of {limits.PARQUET_ROWS:,} rows; split it"
        )
    frame = scan.select(**{name: pl.nth(at) for name, at in header.positions.items()}).collect()
    table = Table(source.name, source.stem, options, frame, unit="row", notes=header.notes)
    table.numeric = {name for name, dtype in frame.schema.items() if dtype.is_numeric()}
    table.cells = (
        frame.select(_text(table, name, dtype) for name, dtype in frame.schema.items())
        .with_row_index(LINE, 1)
        .remove(pl.all_horizontal(pl.exclude(LINE).is_null()))
    )
    if floats := [name for name, dtype in frame.schema.items() if dtype.is_float()]:
        table.note(
            f"binary floats in {', '.join(floats)} were each read as the shortest decimal that "
            "gives the same float; store decimals or strings to be exact"
        )
    return header.layout, table


def _text(table: Table, name: str, dtype: pl.DataType) -> pl.Expr:
    """Every value becomes text, so that one set of parsers and checks serves every format."""
    column = pl.col(name)
    if dtype.is_nested():
        table.fail(f"the column {name} holds {dtype}; store one number, time or string in a cell")
    if isinstance(dtype, pl.Datetime):
        if dtype.time_zone is None:
            return column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f")
        return column.dt.convert_time_zone("UTC").dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")
    text = column.cast(pl.String).str.strip_chars()
    return pl.when(text != "").then(text).alias(name)
