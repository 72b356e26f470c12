"""A backtest's first step, reading the files, in a process of its own."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from truemark.forking import listening
from truemark.formats.declining import DeclinedError
from truemark.formats.options import ReadOptions
from truemark.formats.source import Outline, Slicing, Source
from truemark.formats.spelled import Spelled


class Reader:
    """A source of a log. It can be sliced once."""

    def __init__(self, ask: Callable[[Slicing], None], answers: Iterator[Any]) -> None:
        self._ask = ask
        self._answers = answers

    @cached_property
    def outline(self) -> Outline:
        outline: Outline = next(self._answers)
        return outline

    def sliced(self, slicing: Slicing) -> Iterator[Spelled | int]:
        self._ask(slicing)
        return self._answers


@contextmanager
def reader(paths: Sequence[Path], options: ReadOptions) -> Iterator[Source]:
    with listening(partial(_answers, paths, options)) as (ask, answers):
        yield Reader(ask, answers)


def _answers(
    paths: Sequence[Path], options: ReadOptions, asked: Callable[[], Slicing]
) -> Iterator[object]:
    source = _read(paths, options)
    yield source.outline
    yield from source.sliced(asked())


def _read(paths: Sequence[Path], options: ReadOptions) -> Source:
    from truemark.formats.plain.dataset import PlainDataset

    with suppress(DeclinedError):
        return PlainDataset(paths, options)
    from truemark.formats.files import reading

    # The files are unpacked while Polars is imported.
    with reading(paths, options) as files:
        from truemark.formats.reader import dataset_of

        return dataset_of(paths, files)
