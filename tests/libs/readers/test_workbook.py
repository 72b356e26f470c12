import io
import zipfile
from datetime import datetime

import openpyxl
import pytest

from tests.libs.readers.samples import TRADE_ROWS, TRADES, said, utc, zipped
from truemark.readers import limits

TEXT = [line.split(",") for line in TRADES.splitlines()]
TYPED = [
    TEXT[0],
    [datetime.fromisoformat("2021-03-04T15:00"), "kraken", "BTC", "USD", 48123.5, 0.25, 1001],
    [datetime.fromisoformat("2021-03-25T09:30"), "bitstamp", "ETH", "EUR", 1534.0, 1.23e-6, 77],
]
MARKET = ["time", "asset", "price", "supply"]


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def edited(book, old, new):
    """The workbook with a change to its first sheet's XML."""
    archive = zipfile.ZipFile(io.BytesIO(book))
    parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    assert old in parts[sheet]
    return zipped(parts | {sheet: parts[sheet].replace(old, new)})


@pytest.mark.parametrize(
    "rows",
    [TEXT, TYPED, [["Trades"], [], *([None, *row] for row in TYPED)]],
    ids=["text", "typed", "under a title and indented"],
)
def test_a_sheet_gives_the_clean_files_rows(read, rows):
    assert read(workbook(one=rows), "t.xlsx").trades.rows() == TRADE_ROWS


def test_every_visible_sheet_is_read_and_the_rest_named(read):
    market = [MARKET, [datetime.fromisoformat("2021-03-04"), "BTC", 5]]
    book = workbook(["old"], cover=[["Hello"]], trades=TYPED, market=market, old=market)
    dataset = read(book, "t.xlsx")
    assert dataset.trades.rows() == TRADE_ROWS
    assert dataset.observations().rows() == [(utc(2021, 3, 4), "BTC", "price", "5")]
    assert "t.xlsx[cover]: skipped as a sheet with no known header" in said(dataset)
    assert "t.xlsx[old]: skipped as hidden" in said(dataset)


def test_a_number_cell_has_no_decimal_mark_to_settle(read):
    book = workbook(one=[MARKET, ["2021-03-04", "BTC", 1.234]])
    assert read(book, decimal_mark="comma").observations()["value"].to_list() == ["1.234"]


def test_a_wrongly_stated_size_loses_no_row(read):
    book = edited(workbook(one=TYPED), b'ref="A1:G3"', b'ref="A1:G2"')
    assert read(book).trades.rows() == TRADE_ROWS


def test_a_formula_gives_its_saved_result_and_is_refused_without_one(read, error_of):
    book = workbook(one=[MARKET, ["2021-03-04", "BTC", 5, "=2*3"]])
    assert "row 2: the formula in D2 has no saved result" in error_of(book)
    saved = edited(book, b"</f>", b"</f><v>6</v>")
    assert read(saved).observations()["value"].to_list() == ["5", "6"]


def test_numbers_too_long_for_a_spreadsheet_are_noted(read):
    book = workbook(one=[MARKET, [1616684400123456, "BTC", 5]])
    assert "over 15 digits" in said(read(book))


def test_bad_workbooks_are_refused(error_of, monkeypatch):
    failed = workbook(one=[MARKET, ["2021-03-04", "BTC", "#N/A"]])
    assert "row 2, column price: '#N/A' is not a number" in error_of(failed)
    assert "is not a known header" in error_of(workbook(one=[["Hello"]]))
    assert "cannot be read as a workbook" in error_of(edited(failed, b"</sheetData>", b""))
    monkeypatch.setattr(limits, "SHEET_ROWS", 2)
    assert "row 3: is past the limit" in error_of(workbook(one=TYPED))
