"""A backtest's first step, reading the files, in a process of its own.

That process is forked before the command line loads, and gets ready meanwhile. So this module
imports little until then.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from truemark.forking import listening

if TYPE_CHECKING:
    from pathlib import Path

    from truemark.readers.options import ReadOptions
    from truemark.readers.source import Outline, Slicing, Source
    from truemark.readers.spelled import Spelled


class Reader:
    """A source of a log, once it has been told to `read`. It can be sliced once."""

    def __init__(self, tell: Callable[[object], None], answers: Iterator[Any]) -> None:
        self._tell = tell
        self._answers = answers

    def read(self, paths: Sequence["Path"], options: "ReadOptions") -> None:
        self._tell((paths, options))

    @cached_property
    def outline(self) -> "Outline":
        outline: Outline = next(self._answers)
        return outline

    def sliced(self, slicing: "Slicing") -> Iterator["Spelled | int"]:
        self._tell(slicing)
        return self._answers


@contextmanager
def reader() -> Iterator[Reader]:
    with listening(_answers) as (tell, answers):
        yield Reader(tell, answers)


def _answers(told: Callable[[], Any]) -> Iterator[object]:
    from truemark.assets import builtin_assets
    from truemark.readers.declining import DeclinedError
    from truemark.readers.plain.dataset import PlainDataset

    # Either reader needs the register, and there is time for it now.
    builtin_assets()
    paths, options = told()
    source: Source | None = None
    with suppress(DeclinedError):
        source = PlainDataset(paths, options)
    source = source or _read(paths, options)
    yield source.outline
    yield from source.sliced(told())


def _read(paths: Sequence["Path"], options: "ReadOptions") -> "Source":
    from truemark.readers.files import reading

    # The files are unpacked while Polars is imported.
    with reading(paths, options) as files:
        from truemark.readers.reader import dataset_of

        return dataset_of(paths, files)
