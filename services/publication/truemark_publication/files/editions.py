"""The bytes of the daily files: each table's columns and rows, and the manifest of checksums."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from hashlib import sha256
from io import StringIO
from operator import eq
from typing import Literal

from truemark.audit.recomputation import underlying
from truemark.engine.decimals import PRICE_PLACES, exact, rounded, total, trimmed
from truemark.engine.instants import rfc3339
from truemark.engine.results import Composition, Level, ProForma, Status
from truemark.outputs import write_rows

# Raise it with any change to the bytes of a file.
FORMAT = 1

Cell = str | Decimal | None

_MEMBER = ["time", "ticker", "asset", "weight", "units", "price"]
_PUT_OFF = "put off until a freeze or a suspension ends"


@dataclass(frozen=True)
class DailyFile:
    name: str
    content: bytes

    @property
    def media_type(self) -> str:
        return "text/csv" if self.name.endswith(".csv") else "application/json"

    def listing(self) -> dict[str, str | int]:
        """How a manifest, and the site, list it."""
        digest = sha256(self.content).hexdigest()
        return {"name": self.name, "bytes": len(self.content), "sha256": digest}


@dataclass(frozen=True)
class FileTable:
    header: list[str]
    rows: list[list[Cell]]


@dataclass(frozen=True)
class Edition:
    """The files that are published together for one revision of a close or of a pro-forma.

    `day` is the close's date on the index's own clock.
    """

    ticker: str
    day: date
    kind: Literal["close", "pro-forma"]
    revision: int
    time: int

    def files(self, tables: Mapping[str, FileTable], *, simulated: bool) -> list[DailyFile]:
        """The manifest comes last. Nothing in it depends on when or where it is made."""
        files = [
            DailyFile(self._name(title, "csv"), _csv(table, simulated))
            for title, table in tables.items()
        ]
        manifest = {
            "format": FORMAT,
            "ticker": self.ticker,
            "date": self.day.isoformat(),
            "kind": self.kind,
            "revision": self.revision,
            "time": rfc3339(self.time),
            "simulated": simulated,
            "files": [file.listing() for file in files],
        }
        text = json.dumps(manifest, indent=2) + "\n"
        return [*files, DailyFile(self._name(f"{self.kind}-manifest", "json"), text.encode())]

    def _name(self, title: str, suffix: str) -> str:
        return f"{self.ticker}_{self.day}_{title}_r{self.revision}.{suffix}"


def _csv(table: FileTable, simulated: bool) -> bytes:
    text = StringIO()
    header, mark = (["data"], ["simulated"]) if simulated else ([], [])
    write_rows(text, table.header + header, ([*_one_line(row), *mark] for row in table.rows))
    return text.getvalue().encode()


def _one_line(row: Iterable[Cell]) -> list[Cell]:
    """A line break or a leading blank could hide a formula from the check of a cell's start."""
    return [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]


def level_table(level: Level, currency: str) -> FileTable:
    cells: dict[str, Cell] = {
        "time": rfc3339(level.time),
        "ticker": level.ticker,
        "level": level.level,
        "status": level.status.value,
        "currency": currency,
        "divisor": level.divisor,
        "fx_rate": level.fx.rate if level.fx else None,
        "adjustment": level.adjustment,
        "fee": level.fee,
        "revision": str(level.revision),
        "sequence": str(level.sequence),
        "rulebook_version": str(level.rulebook_version),
        "note": level.note,
    }
    return FileTable(list(cells), [list(cells.values())])


def flags_table(level: Level) -> FileTable:
    rows: list[list[Cell]] = [[rfc3339(level.time), level.ticker, f.value] for f in level.flags]
    return FileTable(["time", "ticker", "flag"], rows)


def closing_table(level: Level) -> FileTable:
    stale = {each.asset for each in level.holdings if each.stale}
    rows = [[*row, "stale" if row[2] in stale else "ok"] for row in _held(level)]
    return FileTable([*_MEMBER, "price_status"], rows)


def opening_table(level: Level, basket: Composition | None) -> FileTable:
    """`basket` is the last one set by the close. A frozen level's holdings may be older than it."""
    is_valued = bool(level.holdings) and level.status is not Status.FROZEN
    if basket and underlying(level).status is Status.FROZEN:
        units = ({m.asset: m.units for m in each} for each in (level.holdings, basket.constituents))
        is_valued &= eq(*units)
    rows: list[list[Cell]]
    if basket is None or (is_valued and basket.time < level.time):
        rows = [[*row, level.divisor] for row in _held(level)]
    else:
        stamp = rfc3339(basket.time), basket.ticker
        rows = [
            [*stamp, each.asset, each.weight, each.units, each.price, basket.divisor]
            for each in basket.constituents
        ]
    return FileTable([*_MEMBER, "divisor"], rows)


def events_table(changes: Sequence[Composition]) -> FileTable:
    return FileTable(
        ["time", "ticker", "event", "members", "turnover", "fee", "divisor", "flags"],
        [
            [
                rfc3339(each.time),
                each.ticker,
                each.reason,
                " ".join(member.asset for member in each.constituents),
                each.turnover,
                each.fee,
                each.divisor,
                "; ".join(each.flags),
            ]
            for each in changes
        ],
    )


def pro_forma_table(coming: ProForma) -> FileTable:
    stamp = rfc3339(coming.time), coming.ticker
    dates = [rfc3339(each) for each in (coming.review, coming.announced, coming.effect)]
    flags = "; ".join([*coming.flags, *([_PUT_OFF] if coming.is_put_off else [])])
    return FileTable(
        ["time", "ticker", "asset", "weight", "units", "review", "announced", "effect", "flags"],
        [[*stamp, each.asset, each.weight, each.units, *dates, flags] for each in coming.targets],
    )


def pro_forma_events_table(coming: ProForma) -> FileTable:
    return FileTable(
        ["time", "ticker", "event", "asset", "new_asset", "ratio", "weight"],
        [
            [rfc3339(e.time), coming.ticker, e.event.value, e.asset, e.new_asset, e.ratio, e.weight]
            for e in coming.events
        ],
    )


@exact
def _held(level: Level) -> list[list[Cell]]:
    value = total(each.units * each.price for each in level.holdings)
    stamp = rfc3339(level.time), level.ticker
    return [
        [*stamp, each.asset, _weight(each.units * each.price, value), each.units, each.price]
        for each in sorted(level.holdings, key=lambda each: (-each.units * each.price, each.asset))
    ]


def _weight(part: Decimal, whole: Decimal) -> Decimal:
    return trimmed(rounded(part / whole, PRICE_PLACES))
