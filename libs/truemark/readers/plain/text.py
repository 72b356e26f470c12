"""A plain file's header, and its other lines in blocks."""

import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from truemark.readers.declining import DeclinedError, provided
from truemark.readers.limits import KIB, MIB

# Beyond this, the time that Polars takes to start matters little.
MOST_BYTES = 32 * MIB
# Small enough for a block and its copies to stay in the processor's cache.
_BLOCK_BYTES = 64 * KIB


class Text(NamedTuple):
    path: Path
    names: list[str]
    # Each is ASCII, and is one or more lines without the last one's end.
    blocks: Iterator[bytes]


def opened(path: Path) -> Text:
    # A pipe can be read only once.
    provided(path.is_file(), "regular files")
    provided(path.stat().st_size <= MOST_BYTES, "a small file")
    blocks = _blocks(path)
    header = next(blocks, b"")
    return Text(path, header.decode().split(","), blocks)


def _blocks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek().startswith(b"\x1f\x8b") else raw
            size = 0
            while block := file.read(size) + file.readline(KIB):
                provided(block.endswith(b"\n") or not file.peek(1), "short lines")
                provided(block.isascii() and file.tell() <= MOST_BYTES, "a small file in ASCII")
                size = _BLOCK_BYTES
                if b"\r" in block:
                    block = block.replace(b"\r\n", b"\n")
                yield block.removesuffix(b"\n")
    except (OSError, EOFError, zlib.error):
        raise DeclinedError("needs a file that can be read") from None
