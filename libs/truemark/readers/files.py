"""Opening and parsing files, two at a time and in the background."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from truemark.errors import InputError
from truemark.readers.options import ReadOptions
from truemark.readers.paths import Skipped, find_files
from truemark.readers.sources import open_sources

if TYPE_CHECKING:
    from truemark.readers.parsing import ParsedFile

# Errors are among them, so that a caller may go on past a bad file.
Found: TypeAlias = "ParsedFile | Skipped | InputError"


@contextmanager
def reading(paths: Sequence[Path], options: ReadOptions) -> Iterator[Iterator[Found]]:
    """The work begins at once, so the caller may do something else before it takes the files."""
    # One file is unpacked while polars parses another. More at once would only take memory.
    pool = ThreadPoolExecutor(2)
    try:
        found = pool.map(partial(_read, options=options), find_files(paths))
        # The first files are unpacked while polars is imported.
        import_module("truemark.readers.parsing")
        yield chain.from_iterable(found)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _read(path: Path | Skipped | InputError, options: ReadOptions) -> list[Found]:
    if not isinstance(path, Path):
        return [path]
    found: list[Found] = []
    try:
        for source in open_sources(path):
            from truemark.readers.parsing import parse

            found += [source] if isinstance(source, Skipped) else parse(source, options)
    except InputError as error:
        found.append(error)
    return found
