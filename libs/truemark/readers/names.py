"""Venues, symbols and tags: one spelling each, so that a stray character never makes a new one."""

import re
import unicodedata
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from truemark.readers.table import Table

_SYMBOL = re.compile(r"[\w$]([\w$.+-]{0,38}[\w$+])?")
_LABEL = re.compile(r"\w([\w .-]{0,62}\w)?")


def symbol(text: str) -> str:
    """An asset, a currency or a ticker."""
    name = unicodedata.normalize("NFKC", text).strip().upper()
    if not _SYMBOL.fullmatch(name):
        raise ValueError("is not a symbol; use letters and digits, as in BTC")
    return name


def label(text: str) -> str:
    """A venue or a tag."""
    name = unicodedata.normalize("NFKC", text).strip().lower()
    if not _LABEL.fullmatch(name):
        raise ValueError("is not a name; use letters, digits, '_' and '-'")
    return name


def parse_names(table: "Table", spell: Callable[[str], str], *columns: str) -> None:
    # Oversight spells single names, and has no use for Polars here.
    import polars as pl

    for column in columns:
        changed = {}
        for text in sorted(table.cells[column].unique().drop_nulls()):
            try:
                name = spell(text)
            except ValueError as error:
                table.refuse_value(column, text, str(error))
            if name != text:
                changed[text] = name
        if changed:
            table.put(**{column: pl.col(column).replace(changed)})
