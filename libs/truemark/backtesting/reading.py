"""A backtest's first step, from files to the bodies of a log, in a process of its own.

Polars takes longer to import than the command line takes to start, so that process is forked
before anything else, and is told later what to read. This module imports little until then.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from threading import Thread
from typing import TYPE_CHECKING, Any, NamedTuple

from truemark.forking import listening

if TYPE_CHECKING:
    from truemark.backtesting.parts import Line


class Reader(NamedTuple):
    # Takes the paths and read options. Then it takes the rulebook, overrides and `ticks`.
    tell: Callable[[object], None]
    lines: Iterator["Line"]
    is_forked: bool


@contextmanager
def reader() -> Iterator[Reader]:
    # A program that calls this may have started Polars' threads, which a fork would wait for.
    if "polars" in sys.modules:
        told = deque[object]()
        yield Reader(told.append, _lines(told.popleft), is_forked=False)
        return
    with listening(_lines) as (tell, lines):
        yield Reader(tell, lines, is_forked=True)


def _lines(told: Callable[[], Any]) -> Iterator["Line"]:
    Thread(target=import_module, args=["polars"]).start()
    paths, options = told()
    from truemark.formats.files import reading

    with reading(paths, options) as files:
        # Polars parses outside the interpreter, which meanwhile loads what comes next.
        from truemark.backtesting.scripting import scripted
        from truemark.formats.reader import dataset_of

        rulebook, overrides, ticks = told()
        dataset = dataset_of(paths, files)
    yield from scripted(rulebook, dataset, overrides, ticks=ticks)
