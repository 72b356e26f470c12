"""Events files: the directives that a backtest or a replay applies."""

import re
from decimal import Decimal
from typing import Any

from truemark.assets import asset_id
from truemark.engine.directives import Directive, Event
from truemark.errors import InputError
from truemark.readers.file_report import FileKind
from truemark.readers.layouts.contract import TIME_ALIASES
from truemark.readers.layouts.layout import Layout
from truemark.readers.names import label, parse_names, symbol
from truemark.readers.numbers import parse_numbers
from truemark.readers.table import LINE, Table
from truemark.readers.times import parse_times

_ASSETS = ("asset", "new_asset")
_NUMBERS = ("ratio", "weight", "amount")


def _read(table: Table) -> list[Directive]:
    table.require(["time", "event"])
    parse_times(table, "time")
    parse_names(table, _event, "event")
    parse_names(table, symbol, *(column for column in ("ticker", *_ASSETS) if column in table))
    if "tag" in table:
        parse_names(table, label, "tag")
    parse_numbers(table, *(column for column in _NUMBERS if column in table))
    if "venues" in table:
        parse_names(table, _venues, "venues")
    directives = []
    for row in table.cells.iter_rows(named=True):
        line = row.pop(LINE)
        try:
            directives.append(_directive(row))
        except ValueError as error:
            raise InputError(f"{table.place(line)}: {error}") from None
    return directives


def _event(text: str) -> str:
    try:
        return Event(text.lower()).value
    except ValueError:
        raise ValueError(f"is not an event; use one of {', '.join(Event)}") from None


def _venues(text: str) -> str:
    try:
        return " ".join(label(venue) for venue in re.split(r"[\s|]+", text.strip("| ")))
    except ValueError:
        raise ValueError("is not a list of venues; separate their names by spaces or |") from None


def _directive(row: dict[str, Any]) -> Directive:
    given = {column: value for column, value in row.items() if value is not None}
    given |= {column: asset_id(given[column], row["time"]) for column in _ASSETS if column in given}
    given |= {column: Decimal(given[column]) for column in _NUMBERS if column in given}
    given |= {"event": Event(row["event"]), "venues": given.get("venues", "").split()}
    given["reason"] = given.get("reason", "").replace("\u00a0", " ")
    return Directive(**given)


EVENTS = Layout(
    "Truemark",
    FileKind.EVENTS,
    _read,
    needs=("time", "event"),
    optional=("ticker", *_ASSETS, *_NUMBERS, "venues", "token", "tag", "reason"),
    aliases=TIME_ALIASES,
    typed_by_hand=True,
    usual=("time", "event"),
)
