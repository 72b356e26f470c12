"""The ECB's XML files, as the table that its CSV files hold."""

import re
from typing import NoReturn
from xml.parsers import expat

from truemark.errors import InputError
from truemark.readers.files import InputFile
from truemark.readers.header import find_header, frame_of_rows
from truemark.readers.layouts.layout import Layout
from truemark.readers.options import ReadOptions
from truemark.readers.table import Table, quoted

MARKUP = re.compile(rb"\s*<[?!a-zA-Z]")


def read_ecb_xml(source: InputFile, options: ReadOptions) -> tuple[Layout, Table]:
    """`source` holds UTF-8, whatever it declares."""
    days = _Days(source).days
    names = list(dict.fromkeys(name for _, day in days for name in day))
    header = find_header(source.name, [(0, names)])
    if header is None:
        raise _not_the_ecbs(source)
    rows = ((line, [day.get(name, "") for name in names]) for line, day in days)
    cells = frame_of_rows(f"{source.name}, line", header, rows)
    return header.layout, Table(source.name, source.stem, options, cells, notes=header.notes)


def _not_the_ecbs(source: InputFile) -> InputError:
    return InputError(
        f"{source.name}: is a web page, or XML other than the ECB's rates; "
        "if a download failed, fetch it again, or else give the data as CSV"
    )


class _Days:
    """Each day's line, with its date and its rates by currency."""

    def __init__(self, source: InputFile) -> None:
        self.days: list[tuple[int, dict[str, str]]] = []
        self._source = source
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._element
        self._parser.EntityDeclHandler = lambda *_: self._fail("declares an entity")
        if b"eurofxref" not in source.data:
            raise _not_the_ecbs(source)
        data = source.data.lstrip()
        self._blank_lines = source.data.count(b"\n", 0, len(source.data) - len(data))
        try:
            self._parser.Parse(data, True)
        except expat.ExpatError as error:
            self._fail(f"is not sound XML ({expat.ErrorString(error.code)})")

    def _element(self, name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] != "Cube" or not attributes:
            return
        if "time" in attributes:
            self.days.append((self._line, {"date": attributes["time"].strip()}))
        elif not self.days or not {"currency", "rate"} <= attributes.keys():
            self._fail("has a rate with no date, currency or value")
        else:
            currency, rate = attributes["currency"].strip().upper(), attributes["rate"].strip()
            if self.days[-1][1].setdefault(currency, rate) != rate:
                self._fail(f"has a second rate for {quoted(currency)} on one day")

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self._source.name}, line {self._line}: {problem}; fetch the file again")
