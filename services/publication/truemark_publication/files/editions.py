"""What is published together: a few files, and the manifest of their checksums."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from hashlib import sha256
from io import StringIO
from typing import Literal

from truemark.engine.instants import rfc3339
from truemark.outputs import write_rows

# Raise it with any change to the bytes of a file.
FORMAT = 1

Cell = str | Decimal | None


@dataclass(frozen=True)
class DailyFile:
    name: str
    content: bytes

    @property
    def media_type(self) -> str:
        return "text/csv" if self.name.endswith(".csv") else "application/json"


@dataclass(frozen=True)
class FileTable:
    header: list[str]
    rows: list[list[Cell]]


@dataclass(frozen=True)
class Edition:
    """`day` is the close's date on the index's own clock."""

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
            "files": [
                {"name": f.name, "bytes": len(f.content), "sha256": sha256(f.content).hexdigest()}
                for f in files
            ],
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
    """A line break or a leading blank could hide a formula from the guard on a cell's start."""
    return [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]
