"""Parsing one file, whatever its format and layout."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from truemark.engine.directives import Directive
from truemark.errors import InputError
from truemark.outputs import is_result
from truemark.readers import parquet
from truemark.readers.delimited import read_delimited
from truemark.readers.ecb_xml import MARKUP, read_ecb_xml
from truemark.readers.file_report import FileReport
from truemark.readers.header import NoHeaderError
from truemark.readers.layouts.layout import Content, Layout
from truemark.readers.options import ReadOptions
from truemark.readers.paths import Skipped
from truemark.readers.sources import ZIP, InputFile
from truemark.readers.table import Table
from truemark.readers.text import admit_undecoded, utf8


@dataclass(frozen=True)
class ParsedFile:
    report: FileReport
    content: Content
    stem: str
    # What the content's line numbers count.
    unit: str


def parse(source: InputFile, options: ReadOptions) -> Iterator[ParsedFile | Skipped | InputError]:
    try:
        for found in _tables(source, options):
            yield found if isinstance(found, Skipped) else _file(*found)
    except InputError as error:
        yield error


def _tables(source: InputFile, options: ReadOptions) -> Iterator[tuple[Layout, Table] | Skipped]:
    if is_result(source.data):
        yield Skipped(source.name, "skipped as the results of a backtest")
    elif source.data.startswith(parquet.MAGIC):
        yield parquet.read_parquet(source, options)
    elif source.data.startswith(ZIP):
        # openpyxl is slow to import, and most runs have no workbook.
        from truemark.readers.workbook import read_workbook

        yield from read_workbook(source, options)
    else:
        data, doubt = utf8(source, options.encoding)
        read = read_ecb_xml if MARKUP.match(data) else read_delimited
        try:
            layout, table = read(replace(source, data=data), options)
        except NoHeaderError as error:
            raise doubt or error from None
        if doubt:
            admit_undecoded(table)
        yield layout, table


def _file(layout: Layout, table: Table) -> ParsedFile:
    rows = table.cells.height
    if not rows:
        table.note("has a header but no rows")
    content = layout.read(table)
    report = FileReport(
        table.name,
        table.publisher or layout.name,
        layout.kind,
        rows,
        _span(content),
        dict(table.left_out),
        tuple(table.notes),
    )
    return ParsedFile(report, content, table.stem, table.unit)


def _span(content: Content) -> tuple[int, int] | None:
    if isinstance(content, pl.DataFrame):
        times = content["time"]
    else:
        times = pl.Series([item.time for item in content if isinstance(item, Directive)])
    first, last = times.min(), times.max()
    return (first, last) if isinstance(first, int) and isinstance(last, int) else None
