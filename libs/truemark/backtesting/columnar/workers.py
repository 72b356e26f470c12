"""A map over forked processes, one for each core.

The standard library's pools would run ahead without limit, and outlive a parent that is killed.
"""

import fcntl
import os
import pickle
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import cycle
from typing import IO, TypeVar, cast

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST_WORKERS = 8
# A worker runs ahead until its pipe is full, which keeps memory flat.
_PIPE_BYTES = 2**20


@contextmanager
def forked_map(
    function: Callable[[_Item], _Result], items: Sequence[_Item]
) -> Iterator[Iterator[_Result]]:
    """The results, in order. `function` must not use Polars, whose threads a fork does not copy.

    If a worker fails or is killed, this process does the rest of its share, and so meets any error.
    """

    def result(item: _Item, pipe: IO[bytes]) -> _Result:
        with suppress(EOFError, pickle.UnpicklingError):
            return cast(_Result, pickle.load(pipe))
        return function(item)

    count = min(os.cpu_count() or 1, _MOST_WORKERS, len(items))
    with ExitStack() as stack:
        shares = [map(function, items[number::count]) for number in range(count)]
        pipes = [stack.enter_context(_worker(share)) for share in shares]
        yield map(result, items, cycle(pipes))


@contextmanager
def _worker(results: Iterator[object]) -> Iterator[IO[bytes]]:
    """The pipe into which a new process pickles the results."""
    near, far = os.pipe()
    with os.fdopen(near, "rb") as incoming:
        with os.fdopen(far, "wb") as outgoing:
            # Only Linux can widen a pipe.
            with suppress(AttributeError, OSError):
                fcntl.fcntl(far, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            if not (child := os.fork()):
                # The parent ends this process. If the parent is killed, the broken pipe does.
                try:
                    incoming.close()
                    for each in results:
                        outgoing.write(pickle.dumps(each))
                        outgoing.flush()
                finally:
                    os._exit(0)
        try:
            yield incoming
        finally:
            # Where SIGCHLD is ignored, the system has reaped it.
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
