"""Reading files and folders into one dataset, whatever their formats and layouts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from truemark.engine.directives import Directive
from truemark.errors import InputError
from truemark.outputs import is_result
from truemark.readers.dataset import Dataset, FileReport
from truemark.readers.files import ZIP, InputFile, Skipped, find_files, open_file
from truemark.readers.formats import parquet
from truemark.readers.formats.delimited import read_delimited
from truemark.readers.formats.ecb_xml import MARKUP, read_ecb_xml
from truemark.readers.formats.text import admit_undecoded, utf8
from truemark.readers.header import NoHeaderError
from truemark.readers.layouts.layout import Content, Layout
from truemark.readers.merge import ParsedFile, merge_files, notes_on
from truemark.readers.options import ReadOptions
from truemark.readers.table import Table

# An error is passed on as a value, so that a caller may go on past a bad file.
_Outcome = ParsedFile | Skipped | InputError

_NO_OPTIONS = ReadOptions()


def read_dataset(paths: Sequence[Path], options: ReadOptions = _NO_OPTIONS) -> Dataset:
    """Read files and folders. Anything wrong or ambiguous raises an InputError."""
    dataset = _merged(_read_all(paths, options))
    if paths and not dataset.files:
        raise _no_data(paths)
    return dataset


def read_bytes(source: InputFile, options: ReadOptions) -> Dataset:
    """The same for one unpacked file that is already in memory."""
    return _merged(_parse(source, options))


def _merged(outcomes: Iterator[_Outcome]) -> Dataset:
    found: list[ParsedFile | Skipped] = []
    for outcome in outcomes:
        if isinstance(outcome, InputError):
            raise outcome
        found.append(outcome)
    return merge_files(found)


def read_with_errors(
    paths: Sequence[Path], options: ReadOptions
) -> tuple[Dataset, list[InputError]]:
    """The sound files' data, and every error. Files that contradict each other give no data."""
    outcomes = list(_read_all(paths, options))
    errors = [each for each in outcomes if isinstance(each, InputError)]
    found = [each for each in outcomes if not isinstance(each, InputError)]
    try:
        dataset = merge_files(found)
    except InputError as conflict:
        errors.append(conflict)
        reports = [each.report for each in found if isinstance(each, ParsedFile)]
        skipped = [each for each in found if isinstance(each, Skipped)]
        dataset = replace(merge_files([]), files=reports, notes=notes_on(reports, skipped))
    return dataset, errors if errors or dataset.files else [_no_data(paths)]


def _no_data(paths: Sequence[Path]) -> InputError:
    return InputError(f"{', '.join(map(str, paths))}: no data files; give CSV, Parquet or xlsx")


def _read_all(paths: Sequence[Path], options: ReadOptions) -> Iterator[_Outcome]:
    """A file gives several outcomes if it is an archive or a workbook."""
    for found in find_files(paths):
        try:
            for source in open_file(found) if isinstance(found, Path) else [found]:
                yield from _parse(source, options) if isinstance(source, InputFile) else [source]
        except InputError as error:
            yield error


def _parse(source: InputFile, options: ReadOptions) -> Iterator[_Outcome]:
    try:
        for found in _tables(source, options):
            yield found if isinstance(found, Skipped) else _parse_table(*found)
    except InputError as error:
        yield error


def _tables(source: InputFile, options: ReadOptions) -> Iterator[tuple[Layout, Table] | Skipped]:
    if is_result(source.data):
        yield Skipped(source.name, "skipped as the results of a backtest")
    elif source.data.startswith(parquet.MAGIC):
        yield parquet.read_parquet(source, options)
    elif source.data.startswith(ZIP):
        # openpyxl is slow to import, and most runs have no workbook.
        from truemark.readers.formats.workbook import read_workbook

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


def _parse_table(layout: Layout, table: Table) -> ParsedFile:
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
