"""Tables of ready-made text, and series of them that a reader pages through."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

# A name stays on one line, prose wraps, a change is coloured by its sign, and a mark is a badge.
Kind = Literal["name", "prose", "figure", "change", "mark"]


@dataclass(frozen=True)
class Column:
    """One column of a table: its heading, how it is styled, and its cells."""

    head: str
    kind: Kind
    cells: Sequence[str]


@dataclass(frozen=True)
class ReportTable:
    """A table of finished text, for the `grid` macro of the templates."""

    columns: Sequence[Column]
    caption: str = ""
    # Per row, the page that its first cell opens.
    opens: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def rows(self) -> Iterator[tuple[str, ...]]:
        return zip(*(column.cells for column in self.columns), strict=True)


@dataclass(frozen=True)
class Page:
    """One review, composition or fixing. The pages of one book have the same columns."""

    label: str
    summary: str
    flags: Sequence[str]
    tables: Sequence[ReportTable]


class Book:
    """Pages packed for `static/report.js`: each text, and each whole column, is stored once."""

    def __init__(self, pages: Iterable[Page]) -> None:
        self.last: Page | None = None
        self._texts: dict[str, int] = {}
        self._columns: dict[str | tuple[str, ...], int] = {}
        self._pages: list[object] = []
        for page in pages:
            tables = [[self._column(column) for column in each.columns] for each in page.tables]
            self._pages.append(
                [page.label, *self._ids([page.summary]), self._ids(page.flags), tables]
            )
            self.last = page

    def packed(self) -> dict[str, object]:
        columns = [each if isinstance(each, str) else self._ids(each) for each in self._columns]
        return {"columns": columns, "texts": list(self._texts), "pages": self._pages}

    def _column(self, column: Column) -> int:
        # Figures seldom repeat and hold no space, so one string is their shortest form.
        key = " ".join(column.cells) if column.kind == "figure" else tuple(column.cells)
        return self._columns.setdefault(key or (), len(self._columns))

    def _ids(self, texts: Iterable[str]) -> list[int]:
        known = self._texts
        return [known.setdefault(text, len(known)) for text in texts]
