"""A CSV of trades, as a header and blocks of whole lines."""

import codecs
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from truemark.errors import InputError
from truemark.readers.declining import DeclinedError, provided

MARKET = ("venue", "base", "quote")
BLOCK_BYTES = 2 * 2**20
LINE_BYTES = 1024

_NEEDED = {"time", *MARKET, "price", "size"}


@dataclass(frozen=True)
class Columns:
    # Those that are read, from left to right.
    positions: dict[str, int]
    width: int
    notes: list[str]


def read_header(file: BinaryIO) -> Columns:
    line = file.readline(LINE_BYTES).removeprefix(codecs.BOM_UTF8)
    text = line.removesuffix(b"\n").removesuffix(b"\r").decode("latin-1")
    is_plain = text.isascii() and text.isprintable() and '"' not in text
    provided(is_plain and line.endswith(b"\n"), "a plain header")
    names = text.split(",")
    if sorted(names) in (sorted(_NEEDED), sorted({*_NEEDED, "id"})):
        return Columns({name: at for at, name in enumerate(names)}, len(names), [])
    return _as_the_general_reader_sees(names)


def _as_the_general_reader_sees(names: list[str]) -> Columns:
    # The layouts are slow to import, and the contract's own header needs none of them.
    from truemark.readers.header import find_header
    from truemark.readers.layouts.trades import TRADES

    try:
        header = find_header("", [(1, [name.strip() for name in names])])
    except InputError:
        header = None
    if header is None or header.layout is not TRADES:
        raise DeclinedError("needs the contract's layout")
    provided(header.positions.keys() - {"id"} == _NEEDED, "the contract's columns")
    provided(header.named_width == header.width, "a name for the last column")
    return Columns(header.positions, header.width, header.notes)


def find_blocks(file: BinaryIO, columns: Columns) -> Iterator[range]:
    """Neighbours with one time share a block, so that a repeated trade meets its original."""
    at, start, size = columns.positions["time"], file.tell(), os.fstat(file.fileno()).st_size

    def time_of(line: bytes) -> list[bytes]:
        provided(len(line) < LINE_BYTES, "short lines")
        return line.split(b",")[at : at + 1]

    while start < size:
        file.seek(start + BLOCK_BYTES)
        time_of(file.readline(LINE_BYTES))
        time = time_of(file.readline(LINE_BYTES))
        while (line := file.readline(LINE_BYTES)) and (time_of(line) == time or line.isspace()):
            pass
        stop = min(file.tell() - len(line), size)
        yield range(start, stop)
        start = stop
