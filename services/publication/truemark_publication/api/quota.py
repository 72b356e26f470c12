"""How much one key may ask of one replica."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import ceil

import grpc

from truemark.runtime.grpc_errors import RefusedError
from truemark.runtime.rate_limit import TokenBucket


class Quota:
    """Calls come from a bucket that holds a minute's worth, and fills evenly."""

    def __init__(
        self, calls_per_minute: int, streams: int, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._calls = TokenBucket(calls_per_minute, now())
        self._streams = streams
        self._now = now
        self._open = 0

    def call(self) -> None:
        if wait := ceil(self._calls.take(self._now())):
            text = f"the limit is {self._calls.per_minute} calls a minute; try again in {wait} s"
            raise RefusedError(grpc.StatusCode.RESOURCE_EXHAUSTED, text)

    @contextmanager
    def stream(self) -> Iterator[None]:
        if self._open >= self._streams:
            text = f"the limit is {self._streams} open streams; one can carry many indices"
            raise RefusedError(grpc.StatusCode.RESOURCE_EXHAUSTED, text)
        self._open += 1
        try:
            yield
        finally:
            self._open -= 1
