"""Whether a reader keeps up with what the bus has for it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from nats.aio.msg import Msg

# A reader that has waited this long for the bus is not behind, whatever it read last.
_IDLE_SECONDS = 2


class Backlog:
    """How long the message that a reader is dealing with has been on the bus."""

    def __init__(self) -> None:
        # Until the reader has its saved state, it cannot know how far behind it is.
        self.is_loading = False
        self._since, self._until = 0.0, 0.0

    @contextmanager
    def handling(self, message: Msg, *, is_replay: bool) -> Iterator[None]:
        """A replay is written far ahead of its readers, so there only a standstill counts."""
        metadata = message.metadata
        self._since = time.time() if is_replay else metadata.timestamp.timestamp()
        self._until = inf
        try:
            yield
        finally:
            self._until = time.time() + _IDLE_SECONDS if metadata.num_pending else 0

    def seconds(self) -> float:
        now = time.time()
        return now - self._since if now < self._until else 0
