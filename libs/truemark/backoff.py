"""Waits that grow after each failure, with jitter so that callers do not retry in step."""

import random


class Backoff:
    """Each wait lies between half of a ceiling and all of it. The ceiling doubles to `longest`."""

    def __init__(self, first: float = 0.5, longest: float = 30.0) -> None:
        self._first = min(first, longest)
        self._longest = longest
        self._ceiling = self._first

    def next_delay(self) -> float:
        """Seconds to wait after one more failure."""
        delay = random.uniform(self._ceiling / 2, self._ceiling)
        self._ceiling = min(self._ceiling * 2, self._longest)
        return delay

    def reset(self) -> None:
        self._ceiling = self._first
