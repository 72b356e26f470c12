"""Excel workbooks. Each worksheet is a table of its own."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from itertools import chain, islice, repeat
from typing import Any

import openpyxl

from truemark.errors import InputError
from truemark.readers import limits
from truemark.readers.files import InputFile, Skipped
from truemark.readers.header import NoHeaderError, Row, find_header, frame_of_rows, unrecognised
from truemark.readers.layouts.layout import Layout
from truemark.readers.options import ReadOptions
from truemark.readers.table import Table

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
# A spreadsheet keeps 15 digits of a number.
_TOO_LONG = 10**15

# These are about styles and extensions, which hold no data.
warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")


def read_workbook(source: InputFile, options: ReadOptions) -> list[tuple[Layout, Table] | Skipped]:
    try:
        return _read(source, options)
    except InputError:
        raise
    # openpyxl has no error of its own: a damaged part may raise anything.
    except Exception as error:
        raise InputError(
            f"{source.name}: cannot be read as a workbook ({error}); save it again, or as CSV"
        ) from None


def _read(source: InputFile, options: ReadOptions) -> list[tuple[Layout, Table] | Skipped]:
    sheets = _sheets(source, values=True)
    formulas = _sheets(source, values=False) if _has_formulas(source) else [None] * len(sheets)
    found: list[tuple[Layout, Table] | Skipped] = []
    errors = []
    for sheet, written in zip(sheets, formulas, strict=True):
        name = f"{source.name}[{sheet.title}]" if len(sheets) > 1 else source.name
        if sheet.sheet_state != "visible":
            found.append(Skipped(name, "skipped as hidden"))
            continue
        try:
            found.append(_table(name, source.stem, _Sheet(name, sheet, written), options))
        except NoHeaderError as error:
            errors.append(error)
            found.append(Skipped(name, "skipped as a sheet with no known header"))
    if errors and all(isinstance(item, Skipped) for item in found):
        raise errors[0]
    return found


def _sheets(source: InputFile, *, values: bool) -> list[Any]:
    book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=values)
    sheets: list[Any] = list(book.worksheets)
    for sheet in sheets:
        # Some programs state a size that leaves rows out.
        sheet.reset_dimensions()
    return sheets


def _has_formulas(source: InputFile) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    parts = (name for name in archive.namelist() if "worksheets/" in name)
    return any(_FORMULA.search(archive.read(name)) for name in parts)


class _Sheet:
    """A worksheet's rows as text."""

    def __init__(self, name: str, values: Any, formulas: Any) -> None:
        self._name, self._values, self._formulas = name, values, formulas
        self.has_long_numbers = False

    def rows(self) -> Iterator[Row]:
        formulas = self._formulas.iter_rows() if self._formulas else repeat(())
        for number, (row, written) in enumerate(
            zip(self._values.iter_rows(), formulas, strict=False), 1
        ):
            place = f"{self._name}, row {number}"
            if number > limits.SHEET_ROWS or len(row) > limits.COLUMNS:
                raise InputError(
                    f"{place}: is past the limit of {limits.SHEET_ROWS:,} rows and "
                    f"{limits.COLUMNS:,} columns; delete unused ones, or save the sheet as CSV"
                )
            for cell, formula in zip(row, written, strict=False):
                # A formula whose result is empty text has the type "str".
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{place}: the formula in {formula.coordinate} has no saved result; "
                        "open the workbook in a spreadsheet program, and save it"
                    )
            yield number, [self._text(cell.value) for cell in row]

    def _text(self, value: object) -> str:
        if isinstance(value, datetime):
            return (value if value.time() != time() else value.date()).isoformat()
        if isinstance(value, int | float) and abs(value) >= _TOO_LONG:
            self.has_long_numbers = True
        if isinstance(value, float):
            text = repr(value).removesuffix(".0")
            # As text, 1.234 might mean 1234. 1.2340 cannot.
            return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
        return "" if value is None else str(value).strip()


def _table(name: str, stem: str, sheet: _Sheet, options: ReadOptions) -> tuple[Layout, Table]:
    rows = sheet.rows()
    head = list(islice(rows, limits.HEADER_LINES))
    header = find_header(name, head, "row")
    if header is None:
        raise unrecognised(name, head, "row")
    # A sheet does not store a row's last blank cells.
    padded = ((at, row + [""] * (header.width - len(row))) for at, row in chain(head, rows))
    cells = frame_of_rows(f"{name}, row", header, padded)
    table = Table(name, stem, options, cells, unit="row", notes=header.notes)
    if sheet.has_long_numbers:
        table.note("has numbers of over 15 digits, which a spreadsheet rounds; store them as text")
    return header.layout, table
