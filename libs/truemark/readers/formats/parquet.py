"""Parquet files, whose columns may be timestamps, integers, decimals, floats or strings."""

import io
from collections.abc import Iterable
from itertools import accumulate

import polars as pl

from truemark.errors import InputError
from truemark.readers import limits
from truemark.readers.files import InputFile
from truemark.readers.formats.parquet_pages import page_sizes
from truemark.readers.header import column_name, find_header, unrecognised
from truemark.readers.layouts.layout import Layout
from truemark.readers.options import ReadOptions
from truemark.readers.table import LINE, Table

MAGIC = b"PAR1"

# What a cell takes in memory, before its text.
_CELL_BYTES = 16


def read_parquet(source: InputFile, options: ReadOptions) -> tuple[Layout, Table]:
    try:
        return _read(source, options)
    except InputError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{source.name}: cannot be read as Parquet ({cause}); write or fetch it again"
        ) from None


def _read(source: InputFile, options: ReadOptions) -> tuple[Layout, Table]:
    scan = pl.scan_parquet(io.BytesIO(source.data))
    schema = scan.collect_schema()
    stored = schema.names()
    names = [(0, [column_name(name) for name in stored])]
    header = find_header(source.name, names, "row")
    if header is None or not header.first_data_line:
        raise unrecognised(source.name, names, "row")
    for name, at in header.positions.items():
        if (dtype := schema[stored[at]]).is_nested():
            raise InputError(
                f"{source.name}: the column {name} holds {dtype}; store one number, time or "
                "string in a cell"
            )
    if (rows := scan.select(pl.len()).collect().item()) > limits.PARQUET_ROWS:
        raise InputError(
            f"{source.name}: is over the limit of {limits.PARQUET_ROWS:,} rows; split it"
        )
    # A file can be small for three reasons: rows repeat, pages pack well, or long texts repeat.
    _check_size(source, [rows * len(header.positions) * _CELL_BYTES])
    _check_size(source, page_sizes(source.data, {stored[at] for at in header.positions.values()}))
    frame = scan.select(**{name: pl.nth(at) for name, at in header.positions.items()}).collect()
    _check_size(source, map(_text_bytes, frame))
    table = Table(source.name, source.stem, options, frame, unit="row", notes=header.notes)
    table.numeric = {name for name, dtype in frame.schema.items() if dtype.is_numeric()}
    table.cells = (
        frame.select(_text(name, dtype) for name, dtype in frame.schema.items())
        .with_row_index(LINE, 1)
        .remove(pl.all_horizontal(pl.exclude(LINE).is_null()))
    )
    if floats := [name for name, dtype in frame.schema.items() if dtype.is_float()]:
        table.note(
            f"binary floats in {', '.join(floats)} were each read as the shortest decimal that "
            "gives the same float; store decimals or strings to be exact"
        )
    return header.layout, table


def _check_size(source: InputFile, sizes: Iterable[int]) -> None:
    limit = limits.expanded_bytes(len(source.data))
    if any(total > limit for total in accumulate(sizes)):
        raise InputError(
            f"{source.name}: unpacks to over {limit // limits.MIB:,} MiB, the limit for a file of "
            "its size; if it is sound, split it or save it as CSV"
        )


def _text_bytes(column: pl.Series) -> int:
    """So far, the cells that have the same text share one copy of it."""
    if column.dtype == pl.String:
        sizes = column.str.len_bytes()
    elif column.dtype == pl.Binary:
        sizes = column.bin.size()
    elif isinstance(column.dtype, pl.Categorical | pl.Enum):
        sizes = column.cat.len_bytes()
    else:
        return 0
    return int(sizes.cast(pl.Int64).sum())


def _text(name: str, dtype: pl.DataType) -> pl.Expr:
    """Every value becomes text, so that one set of parsers and checks serves every format."""
    column = pl.col(name)
    if isinstance(dtype, pl.Datetime):
        if dtype.time_zone is None:
            return column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f")
        return column.dt.convert_time_zone("UTC").dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")
    text = column.cast(pl.String).str.strip_chars()
    return pl.when(text != "").then(text).alias(name)
