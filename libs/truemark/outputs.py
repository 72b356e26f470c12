"""The CSV files that Truemark writes."""

import csv
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import TextIO

from truemark.engine.decimals import plain
from truemark.engine.instants import rfc3339
from truemark.engine.results import Composition, Level
from truemark.errors import InputError

Row = Iterable[str | Decimal | None]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
LEVEL_COLUMNS = ["time", "ticker", "level", "status"]
CONSTITUENT_COLUMNS = ["time", "ticker", "asset", "weight", "units", "price", "target_weight"]


def is_result(data: bytes) -> bool:
    """Whether a file begins as `levels.csv` or `constituents.csv` does."""
    headers = (",".join(names).encode() for names in (LEVEL_COLUMNS, CONSTITUENT_COLUMNS))
    return data.startswith(tuple(headers))


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a file whole or not at all. A pipe or a device is written to, and never replaced."""
    check_writable(path)
    try:
        if path.exists() and not path.is_file():
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def check_writable(path: Path) -> None:
    """Refuse a file's place ahead of a long run. Creates nothing."""
    nearest = next((each for each in (path, *path.parents) if os.access(each, os.F_OK)), path)
    if nearest == path and path.is_dir():
        problem = "it is a folder; name a file"
    elif nearest != path and not nearest.is_dir():
        problem = f"{nearest} is a file, not a folder; choose another place"
    elif not os.access(nearest, os.W_OK):
        problem = f"{nearest} is read-only; choose another place"
    else:
        return
    raise InputError(f"{path}: cannot be written: {problem}")


def write_levels(file: TextIO, levels: Iterable[Level], *, simulated: bool = False) -> None:
    column, mark = (["data"], ["simulated"]) if simulated else ([], [])
    rows = ([rfc3339(each.time), each.ticker, each.level, each.status, *mark] for each in levels)
    write_rows(file, LEVEL_COLUMNS + column, rows)


def write_constituents(file: TextIO, compositions: Iterable[Composition]) -> None:
    rows = (
        (rfc3339(each.time), each.ticker, m.asset, m.weight, m.units, m.price, m.target_weight)
        for each in compositions
        for m in each.constituents
    )
    write_rows(file, CONSTITUENT_COLUMNS, rows)


def write_prices(file: TextIO, rows: Iterable[tuple[int, str, Decimal, bool]]) -> None:
    """There may be millions of rows, and an asset's id never needs quotes or an apostrophe."""
    file.write("time,asset,price,status\n")
    for time, window in groupby(rows, itemgetter(0)):
        end = rfc3339(time)
        lines = [
            f"{end},{asset},{plain(price)},{'carried' if carried else 'ok'}\n"
            for _, asset, price, carried in window
        ]
        file.write("".join(lines))


def write_rows(file: TextIO, header: list[str], rows: Iterable[Row]) -> None:
    csv.writer(file, lineterminator="\n").writerow(header)
    append_rows(file, rows)


def append_rows(file: TextIO, rows: Iterable[Row]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: str | Decimal | None) -> str | None:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, Decimal):
        return plain(value)
    return f"'{value}" if value and value.startswith(_FORMULA_STARTS) else value
