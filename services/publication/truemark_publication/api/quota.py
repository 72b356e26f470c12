"""How much one key may ask of one replica."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import ceil

import grpc

from truemark.runtime.grpc_errors import RefusedError


class Quota:
    """Calls come from a bucket that holds a minute's worth, and fills evenly."""

    def __init__(
        self, calls_per_minute: int, streams: int, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._per_minute = calls_per_minute
        self._streams = streams
        self._now = now
        self._left, self._counted = float(calls_per_minute), now()
        self._open = 0

    def call(self) -> None:
        now, per_second = self._now(), self._per_minute / 60
        self._left = min(self._per_minute, self._left + (now - self._counted) * per_second)
        self._counted = now
        if self._left < 1:
            wait = ceil((1 - self._left) / per_second)
            text = f"the limit is {self._per_minute} calls a minute; try again in {wait} s"
            raise RefusedError(grpc.StatusCode.RESOURCE_EXHAUSTED, text)
        self._left -= 1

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
