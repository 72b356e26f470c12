"""Rows of text under a header, as a frame of the columns that the layout reads."""

from collections.abc import Iterable
from itertools import islice

import polars as pl

from truemark.errors import InputError
from truemark.readers.header import Header, Row
from truemark.readers.table import LINE, shown

_BATCH = 50_000


def gather(place: str, header: Header, rows: Iterable[Row]) -> pl.DataFrame:
    """`place` is what comes before a row's number in a message."""
    schema = pl.Schema({LINE: pl.UInt32(), **dict.fromkeys(header.positions, pl.String())})
    data = (
        (line, _padded(f"{place} {line}", header, cells) if len(cells) != header.width else cells)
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
        f"{place}: {shown(','.join(cells))} has {len(cells)} of "
        f"{header.named_width} columns; {advice}"
    )
