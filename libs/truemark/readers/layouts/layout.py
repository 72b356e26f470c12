"""A layout: how one kind of file is recognised, and read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from truemark.engine.directives import Directive
from truemark.engine.inputs import Tag
from truemark.readers.dataset import FileKind
from truemark.readers.table import Table

# A frame has its kind's columns, and the line of each row.
Content = pl.DataFrame | list[Tag] | list[Directive]

TIME_ALIASES = dict.fromkeys(("timestamp", "datetime", "date"), "time")


@dataclass(frozen=True, eq=False)
class Layout:
    """One arrangement of columns: the header that shows it, and the function that parses it."""

    name: str
    kind: FileKind
    read: Callable[[Table], Content]
    # A header has all the `required` columns, and one or more of `any_of` if that is given.
    required: tuple[str, ...]
    any_of: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    # Columns that a header must have, though they need not be read.
    marks: tuple[str, ...] = ()
    # Columns that show a file to be of some other kind.
    never: tuple[str, ...] = ()
    # Other names for columns. Each counts only where the column itself is absent.
    aliases: Mapping[str, str] = field(default_factory=dict)
    # For a file with no header: its columns' names, if a row of cells has this layout's shape.
    positional: Callable[[Sequence[str]], list[str] | None] = lambda _: None
    # Whether rows may leave off their last blank cells.
    typed_by_hand: bool = False
    # The header that messages ask for.
    usual: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.required + self.any_of + self.optional

    @property
    def synopsis(self) -> str:
        values = f" and any of {','.join(self.any_of)}" if self.any_of else ""
        return ",".join(self.usual) + values

    def renamed(self, names: Sequence[str]) -> list[str]:
        renamed = list(names)
        for alias, column in self.aliases.items():
            if alias in renamed and column not in renamed:
                renamed[renamed.index(alias)] = column
        return renamed

    def fits(self, names: Sequence[str]) -> bool:
        present = set(self.renamed(names))
        return (
            bool(self.required)
            and present.issuperset(self.required)
            and present.union(names).issuperset(self.marks)
            and present.isdisjoint(self.never)
            and (not self.any_of or not present.isdisjoint(self.any_of))
        )

    def likeness(self, names: Sequence[str]) -> tuple[int, int]:
        """Greater for a header with more of the layout's columns, then with fewer missing."""
        return len(set(self.columns) & set(names)), -len(set(self.usual) - set(names))
