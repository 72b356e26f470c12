"""Finding a table's header among its first rows, and taking the rows under it as a frame."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

import polars as pl

from truemark.errors import InputError
from truemark.readers import limits
from truemark.readers.layouts import LAYOUTS, OWN_LAYOUTS
from truemark.readers.layouts.fx import ECB
from truemark.readers.layouts.layout import Layout
from truemark.readers.table import LINE, quoted

# A row's line number, and its trimmed cells.
Row = tuple[int, list[str]]

_BATCH = 50_000


class NoHeaderError(InputError):
    """Nothing in the first rows is even close to a known layout."""


@dataclass(frozen=True)
class Header:
    """The layout that a table's header shows, and where that layout's columns are."""

    layout: Layout
    # The position of each column that the layout reads.
    positions: dict[str, int]
    width: int
    # A row needs this many cells; any more are under no name.
    named_width: int
    first_data_line: int
    notes: list[str]


def find_header(name: str, rows: Sequence[Row], unit: str = "line") -> Header | None:
    rows = [(line, cells) for line, cells in rows if any(cells)]
    for index, (line, cells) in enumerate(rows):
        place = f"{name}, {unit} {line}"
        if len(cells) > limits.COLUMNS:
            raise InputError(f"{place}: has over {limits.COLUMNS:,} columns; remove unused ones")
        names = [column_name(cell) for cell in cells]
        for layout in LAYOUTS:
            if layout.fits(names):
                titles = _skipped_titles(f"{name}, {unit}", rows[:index], len(cells))
                return _header(place, layout, names, line + 1, titles)
            if positional := layout.positional(cells):
                titles = _skipped_titles(f"{name}, {unit}", rows[:index], 2, headerless=True)
                return _header(place, layout, positional, line, titles)
    return None


def unrecognised(name: str, rows: Iterable[Row], unit: str = "line") -> InputError:
    """Say what the likeliest header lacks."""
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if not rows:
        return NoHeaderError(f"{name}: is empty; export it again, or remove it")
    matches = [
        (layout, line, layout.renamed([column_name(cell) for cell in cells]))
        for line, cells in rows
        for layout in OWN_LAYOUTS
    ]
    layout, line, names = max(matches, key=lambda match: match[0].likeness(match[2]))
    if len(set(layout.columns) & set(names)) < 2:
        line, cells = rows[0]
        known = "; ".join(f"{layout.kind}: {layout.synopsis}" for layout in OWN_LAYOUTS)
        return NoHeaderError(
            f"{name}, {unit} {line}: {quoted(','.join(cells))} is not a known header. "
            f"Name the columns as one of these. {known}"
        )
    missing = [column for column in layout.usual if column not in names]
    lack = f"lacks the column {' and '.join(missing)}" if missing else "lacks a column of values"
    foreign = [column for column in layout.never if column in names]
    if foreign and set(layout.required) <= set(names):
        lack = f"has the column {foreign[0]}, which belongs to other data"
    return InputError(
        f"{name}, {unit} {line}: looks like a {layout.kind} file, but {lack}; "
        f"it has {quoted(','.join(filter(None, names)))} and needs {layout.synopsis}"
    )


def column_name(cell: str) -> str:
    """'Volume (24h)' is volume_24h."""
    return re.sub(r"\W+", "_", unicodedata.normalize("NFKC", cell).lower()).strip("_")


def _skipped_titles(
    place: str, rows: Sequence[Row], width: int, *, headerless: bool = False
) -> list[str]:
    for line, cells in rows:
        filled = sum(map(bool, cells))
        figures = sum(cell[:1].isdigit() for cell in cells)
        # Above headerless data, a row of names may give the columns another meaning.
        if (filled > width or figures > 1) if headerless else (filled >= width and figures > 1):
            raise InputError(
                f"{place} {line}: {quoted(','.join(cells))} is neither a title, a known header nor "
                "a row like those below; correct or remove it"
            )
    if not rows:
        return []
    title = quoted(",".join(filter(None, rows[0][1])))
    more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
    return [f"skipped the title row {title}{more}"]


def _header(place: str, layout: Layout, given: list[str], line: int, notes: list[str]) -> Header:
    names = layout.renamed(given)
    positions = {name: names.index(name) for name in names if name in layout.columns}
    if twice := [name for name in positions if names.count(name) > 1]:
        raise InputError(f"{place}: two columns are named {twice[0]}; remove or rename one")
    if layout in OWN_LAYOUTS:
        notes += [
            f"read the column {old} as {new}"
            for old, new in zip(given, names, strict=True)
            if old != new
        ]
    if layout in (*OWN_LAYOUTS, ECB):
        notes += _ignored(place, layout, names)
    named_width = max(index for index, name in enumerate(names) if name) + 1
    return Header(layout, positions, len(names), named_width, line, notes)


def _ignored(place: str, layout: Layout, names: list[str]) -> list[str]:
    """A misspelt optional column would change results, so it is not passed over."""
    ignored = [name for name in names if name and name not in layout.columns]
    absent = [column for column in layout.columns if column not in names]
    for name in ignored:
        if meant := get_close_matches(name, absent, n=1, cutoff=0.85):
            raise InputError(
                f"{place}: the column {name} is unknown; "
                f"name it {meant[0]} if that is meant, or else remove it"
            )
    return [f"ignored columns: {', '.join(ignored)}"] if ignored else []


def frame_of_rows(place: str, header: Header, rows: Iterable[Row]) -> pl.DataFrame:
    """The columns that the layout reads. In a message, `place` comes before a row's number."""
    schema = pl.Schema({LINE: pl.UInt32(), **dict.fromkeys(header.positions, pl.String())})
    data = (
        (line, _padded(f"{place} {line}", header, cells))
        for line, cells in rows
        if line >= header.first_data_line and any(cells)
    )
    frames = [schema.to_frame()]
    while batch := list(islice(data, _BATCH)):
        columns = {
            name: [cells[position] or None for _, cells in batch]
            for name, position in header.positions.items()
        }
        frames.append(pl.DataFrame({LINE: [line for line, _ in batch], **columns}, schema))
    return pl.concat(frames)


def _padded(place: str, header: Header, cells: list[str]) -> list[str]:
    if any(cells[header.width :]):
        advice = "put quotes around any value that holds the separator, such as 1,234"
    elif len(cells) < header.named_width and not header.layout.typed_by_hand:
        advice = "complete or remove the row, and check that the file is not cut short"
    else:
        return cells + [""] * (header.width - len(cells))
    raise InputError(
        f"{place}: {quoted(','.join(cells))} has {len(cells)} of "
        f"{header.named_width} columns; {advice}"
    )
