"""One pass over a file: blocks are tallied on every core, and priced in the file's order."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from truemark.engine.instants import SECOND
from truemark.engine.price_methods import PriceMethod
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.kernel.blocks import find_blocks, read_header
from truemark.kernel.proviso import OutOfOrderError
from truemark.kernel.tallies import tally
from truemark.kernel.workers import mapped
from truemark.readers.declining import DeclinedError, provided
from truemark.readers.files import find_files
from truemark.readers.options import ReadOptions


@dataclass(frozen=True)
class Written:
    # The whole output, to be read from its start.
    file: IO[bytes]
    notes: list[str]


@contextmanager
def written_series(
    method: PriceMethod,
    paths: Sequence[Path],
    options: ReadOptions,
    progress: Callable[[float], None] = lambda _: None,
) -> Iterator[Written | None]:
    """None if the kernel declines. The output is held back until the last line has passed."""
    with ExitStack() as stack:
        written = None
        with suppress(DeclinedError, OSError):
            path, suited = _only_file(paths, options), _suited(method)
            out = stack.enter_context(TemporaryFile())
            try:
                notes = _write(suited, path, options, out, progress, streaming=True)
            except OutOfOrderError:
                out.seek(0)
                out.truncate()
                notes = _write(suited, path, options, out, progress, streaming=False)
            out.seek(0)
            written = Written(out, [f"{path}: {note}" for note in notes])
        yield written


def _only_file(paths: Sequence[Path], options: ReadOptions) -> Path:
    provided(options.decimal_mark != "comma", "a decimal point")
    match list(find_files(paths)):
        # What is read from a pipe would be lost to the general path.
        case [Path() as path] if path.is_file():
            return path
    raise DeclinedError("needs one regular file")


def _suited(method: PriceMethod) -> VwapMedian:
    if not isinstance(method, VwapMedian):
        raise DeclinedError("needs vwap-median")
    provided(method.window == method.every and not method.every % SECOND, "abutting windows")
    provided(all(isinstance(venue, str) for venue in method.venues), "a fixed roster")
    return method


def _write(
    method: VwapMedian,
    path: Path,
    options: ReadOptions,
    out: IO[bytes],
    progress: Callable[[float], None],
    *,
    streaming: bool,
) -> list[str]:
    """Returns the notes."""
    provided(sys.byteorder == "little", "words with their first byte lowest")
    with path.open("rb") as file:
        columns = read_header(file)
        blocks = list(find_blocks(file, columns))
    work = partial(tally, path, columns=columns, window_seconds=method.every // SECOND)
    with mapped(work, blocks) as tallies, ExitStack() as stack:
        # The workers need none of this, so it is imported while they read the first blocks.
        from truemark.kernel.ledger import hash_ledger
        from truemark.kernel.series import Series

        ids = stack.enter_context(hash_ledger()) if "id" in columns.positions else None
        series, repeats = Series(method, options, columns, out), 0
        for block, each in zip(blocks, tallies, strict=True):
            series.add(each, streaming=streaming)
            if ids:
                ids.add(each.id_hashes)
            repeats += each.repeats
            progress(block.stop / blocks[-1].stop)
        if ids:
            ids.check_distinct()
        notes = columns.notes + series.finish()
    return notes + ([f"left out {repeats:,} repeated"] if repeats else [])
