"""Work that runs ahead in a second process. A thread would only queue for the interpreter."""

import fcntl
import os
import pickle
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from truemark.errors import UnavailableError

_Item = TypeVar("_Item")

# The process runs ahead until its pipe is full, which keeps memory flat.
_PIPE_BYTES = 2**20


class ProcessLostError(UnavailableError):
    """A forked process ended before its work did."""


@contextmanager
def forked(produce: Callable[[], Iterable[_Item]]) -> Iterator[Iterator[_Item]]:
    """The items, and then the error if there is one. Work starts at once.

    A fork has none of its parent's threads, so `produce` may use Polars only if the parent has not.
    """
    near, far = os.pipe()
    with os.fdopen(near, "rb") as incoming:
        with os.fdopen(far, "wb") as outgoing:
            # Only Linux can widen a pipe.
            with suppress(AttributeError, OSError):
                fcntl.fcntl(far, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            if not (child := os.fork()):
                # The parent ends this. If the parent is killed, the broken pipe does.
                try:
                    signal.signal(signal.SIGINT, signal.SIG_IGN)
                    incoming.close()
                    _send(produce, outgoing)
                finally:
                    os._exit(0)
        try:
            yield _received(incoming)
        finally:
            # Where SIGCHLD is ignored, the system has reaped it.
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


@contextmanager
def listening(
    produce: Callable[[Callable[[], Any]], Iterable[_Item]],
) -> Iterator[tuple[Callable[[object], None], Iterator[_Item]]]:
    """The same, with a way to tell the process things. `produce` gets a way to wait for each."""
    near, far = os.pipe()
    with os.fdopen(near, "rb") as incoming, os.fdopen(far, "wb", buffering=0) as outgoing:

        def listen() -> Iterable[_Item]:
            outgoing.close()
            return produce(lambda: pickle.load(incoming))

        def tell(message: object) -> None:
            # If the process has ended, its items say why.
            with suppress(BrokenPipeError), open(far, "wb", closefd=False) as pipe:
                pickle.dump(message, pipe)

        with forked(listen) as items:
            incoming.close()
            yield tell, items


def _send(produce: Callable[[], Iterable[object]], pipe: IO[bytes]) -> None:
    ending: BaseException = StopIteration()
    try:
        for item in produce():
            pipe.write(pickle.dumps(item))
            pipe.flush()
    except BaseException as error:
        from traceback import format_exc

        # A traceback is not pickled.
        error.add_note(f"In the forked process:\n{format_exc()}")
        ending = error if isinstance(error, Exception) else RuntimeError(format_exc())
    pipe.write(pickle.dumps(ending))
    pipe.flush()


def _received(pipe: IO[bytes]) -> Iterator[Any]:
    while not isinstance(item := _next(pipe), Exception):
        yield item
    if not isinstance(item, StopIteration):
        raise item


def _next(pipe: IO[bytes]) -> Any:
    try:
        return pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise ProcessLostError("a worker process was killed; memory may have run out") from None
