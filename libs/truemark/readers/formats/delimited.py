"""CSV and its relatives. Regular files are split by polars, and all others row by row."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import polars as pl

from truemark.errors import InputError
from truemark.readers import limits
from truemark.readers.files import InputFile
from truemark.readers.formats.text import check_row_length
from truemark.readers.header import Header, Row, find_header, frame_of_rows, unrecognised
from truemark.readers.layouts.layout import Layout
from truemark.readers.options import ReadOptions
from truemark.readers.table import LINE, Table

_SEPARATORS = ",;\t|"
_PLAIN_CELL = r'^("[^"]*"|[^"]*)$'
_EMPTY_LINE = re.compile(rb"\n(?=\n)")


def read_delimited(source: InputFile, options: ReadOptions) -> tuple[Layout, Table]:
    """`source` holds UTF-8 with line feeds."""
    check_row_length(source.name, source.data)
    head = list(islice(io.BytesIO(source.data), limits.HEADER_LINES))
    separator, header = _recognise(source.name, head)
    if source.data.count(b"\n") * header.width - len(source.data) > limits.ABSENT_CELLS:
        raise InputError(f"{source.name}: is nearly all empty or short lines; remove them")
    # polars takes a table's width from its first line, so that must not be empty.
    while head[header.first_data_line - 1 : header.first_data_line] == [b"\n"]:
        header = replace(header, first_data_line=header.first_data_line + 1)
    start = sum(map(len, head[: header.first_data_line - 1]))
    cells = _split_regular(source.data, start, separator, header)
    if cells is None:
        cells = frame_of_rows(
            f"{source.name}, line", header, _rows(source, start, separator, header)
        )
    table = Table(source.name, source.stem, options, cells, separator=separator, notes=header.notes)
    return header.layout, table


def _recognise(name: str, head: list[bytes]) -> tuple[str, Header]:
    """The separator is the one under which a known layout appears."""
    tried: list[Row] = []
    for separator in _SEPARATORS:
        rows = [(number, _cells(line, separator)) for number, line in enumerate(head, 1)]
        if header := find_header(name, rows):
            return separator, header
        tried += rows
    raise unrecognised(name, tried)


def _cells(line: bytes, separator: str) -> list[str]:
    cells = next(csv.reader([line.decode()], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _split_regular(data: bytes, start: int, separator: str, header: Header) -> pl.DataFrame | None:
    """None unless every line is one row of the header's width, and quotes enclose plain cells."""
    with suppress(pl.exceptions.PolarsError):
        cells = pl.read_csv(
            data,
            has_header=False,
            separator=separator,
            quote_char=None,
            skip_lines=header.first_data_line - 1,
            infer_schema=False,
        )
        if cells.width != header.width or _has_short_row(cells, data, start, separator):
            return None
        if data.find(b'"', start) >= 0:
            if not all(cells.select(pl.all().str.contains(_PLAIN_CELL).all()).row(0)):
                return None
            cells = cells.select(pl.all().str.strip_chars('"'))
        return _named(cells, header)
    return None


def _has_short_row(cells: pl.DataFrame, data: bytes, start: int, separator: str) -> bool:
    """Polars fills a short row with nulls, so only a count of the separators shows one."""
    missing = cells.height * (cells.width - 1) - data.count(separator.encode(), start)
    return bool(missing) and missing != len(_EMPTY_LINE.findall(data, start)) * (cells.width - 1)


def _named(cells: pl.DataFrame, header: Header) -> pl.DataFrame:
    trimmed = pl.all().str.strip_chars()
    return (
        cells.select(pl.when(trimmed != "").then(trimmed).name.keep())
        .with_row_index(LINE, header.first_data_line)
        .remove(pl.all_horizontal(pl.exclude(LINE).is_null()))
        .select(LINE, **{name: cells.columns[at] for name, at in header.positions.items()})
    )


def _rows(source: InputFile, start: int, separator: str, header: Header) -> Iterator[Row]:
    lines = io.BytesIO(source.data)
    lines.seek(start)
    reader = csv.reader(
        map(bytes.decode, lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    line = header.first_data_line
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = header.first_data_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source.name}, line {line}: has a stray or unclosed quote ({error}); "
            'put quotes around the whole value, and write a quote inside it as ""'
        ) from None
