"""What people have decided: events, which a run applies as directives, and tags on assets.

A tag is in force over [from, until).
"""

import re
from decimal import Decimal
from typing import Any

import polars as pl

from truemark.assets import asset_id
from truemark.engine.directives import Directive, Event
from truemark.engine.inputs import Tag
from truemark.errors import InputError
from truemark.readers.dataset import FileKind
from truemark.readers.identity import parse_names
from truemark.readers.layouts.layout import TIME_ALIASES, Layout
from truemark.readers.names import label, symbol
from truemark.readers.numbers import parse_numbers
from truemark.readers.table import LINE, Table
from truemark.readers.times import parse_times

_ASSETS = ("asset", "new_asset")
_NUMBERS = ("ratio", "weight", "amount")


def _read_events(table: Table) -> list[Directive]:
    table.require(["time", "event"])
    parse_times(table, "time")
    parse_names(table, _event, "event")
    parse_names(table, symbol, "ticker", *_ASSETS)
    parse_names(table, label, "tag")
    parse_numbers(table, *(column for column in _NUMBERS if column in table))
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
    _read_events,
    required=("time", "event"),
    optional=("ticker", *_ASSETS, *_NUMBERS, "venues", "token", "tag", "reason"),
    aliases=TIME_ALIASES,
    typed_by_hand=True,
    usual=("time", "event"),
)


def _read_tags(table: Table) -> list[Tag]:
    table.require(["asset", "tag"])
    parse_names(table, symbol, "asset")
    parse_names(table, label, "tag")
    table.put(written=pl.col("until"))
    parse_times(table, "from", "until")
    periods = table.cells.select("asset", "tag", "from", "until")
    table.put(until=pl.col("written"))
    table.reject(
        "until", periods["until"] <= periods["from"], "is not after `from`; correct one of them"
    )
    return [
        Tag(asset_id(asset, _within(since, until)), tag, since, until)
        for asset, tag, since, until in periods.iter_rows()
    ]


def _within(since: int | None, until: int | None) -> int | None:
    """A time at which the tag holds, since a symbol can pass from one asset to another."""
    return until - 1 if since is None and until is not None else since


TAGS = Layout(
    "Truemark",
    FileKind.TAGS,
    _read_tags,
    required=("asset", "tag", "from", "until"),
    aliases={"symbol": "asset", "since": "from"},
    typed_by_hand=True,
    usual=("asset", "tag", "from", "until"),
)
