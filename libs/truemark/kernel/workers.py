"""A map over forked processes."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle, islice
from typing import TypeVar

import numpy as np

from truemark.forking import ProcessLostError, forked
from truemark.readers.declining import DeclinedError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST_WORKERS = 8
_HEAP_BYTES = 30 * 2**20


@contextmanager
def mapped(
    function: Callable[[_Item], _Result], items: Sequence[_Item]
) -> Iterator[Iterator[_Result]]:
    """The results in order. Work starts at once, and `function` must not use Polars."""
    count = min(os.cpu_count() or 1, _MOST_WORKERS, len(items))
    with ExitStack() as stack:
        shares = [partial(_work, function, items[number::count]) for number in range(count)]
        workers = [stack.enter_context(forked(share)) for share in shares]
        yield map(_next, islice(cycle(workers), len(items)))


def _work(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    # Once glibc has freed this much in one piece, it keeps its heap between blocks. Asking the
    # system for it again each time would take a third of the time. The second piece then comes
    # from that heap, so NumPy's request for huge pages applies to all later arrays.
    for _ in range(2):
        np.empty(_HEAP_BYTES, np.uint8)
    return map(function, items)


def _next(worker: Iterator[_Result]) -> _Result:
    try:
        return next(worker)
    except ProcessLostError:
        raise DeclinedError("needs its workers alive") from None
