"""A file's cells under their column names, with what is needed to point at any one of them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NoReturn

import polars as pl

from truemark.errors import InputError
from truemark.readers.options import ReadOptions

# No column name starts with "#" once it is normalised.
LINE = "#line"


def quoted(value: object) -> str:
    """A cell's value as a message quotes it."""
    text = str(value)
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


@dataclass
class Table:
    """One file's cells while its layout parses them, with the notes that parsing leaves.

    Cells are trimmed strings, null where blank, until a parser replaces their column.
    """

    name: str
    stem: str
    options: ReadOptions
    cells: pl.DataFrame
    # What `LINE` counts.
    unit: str = "line"
    # Files with other separators often come from places that write 1.234 for 1234.
    separator: str = ","
    # Columns that the file stores as numbers, which have no decimal mark to settle.
    numeric: set[str] = field(default_factory=set)
    # Whose file this is, where several publishers share a layout.
    publisher: str | None = None
    notes: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns

    def put(self, **columns: pl.Expr | pl.Series) -> None:
        self.cells = self.cells.with_columns(**columns)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def leave_out(self, rows: pl.Expr, reason: str) -> None:
        found = self.cells.select(rows).to_series()
        if found.any():
            self.left_out[reason] += int(found.sum())
            self.cells = self.cells.remove(found)

    def require(self, columns: Iterable[str]) -> None:
        for column in columns:
            self.reject(column, pl.col(column).is_null(), "fill it in, or remove the row")

    def reject(self, column: str, rows: pl.Expr | pl.Series, problem: str) -> None:
        """Raise an error that points at the first of `rows`, if there is one."""
        found = self.cells.filter(rows)
        if found.height:
            value = found[column][0]
            subject = "the cell is blank;" if value is None else quoted(value)
            others = f" ({found.height:,} rows are like this)" if found.height > 1 else ""
            raise InputError(
                f"{self.place(found[LINE][0])}, column {column}: {subject} {problem}{others}"
            )

    def reject_value(self, column: str, value: str, problem: str) -> NoReturn:
        line = self.cells.filter(pl.col(column) == value)[LINE][0]
        raise InputError(f"{self.place(line)}, column {column}: {quoted(value)} {problem}")

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.name}: {problem}")

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"
