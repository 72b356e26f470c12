"""What lets a client carry on after a failure: when to try again, and from where."""

import logging
import random
import time
from collections.abc import Iterable, Mapping

from truemark.client.decoding import decoded
from truemark.client.values import Index, Level
from truemark.errors import UnavailableError
from truemark.v1.index_service_pb2 import StreamLevelsRequest, StreamLevelsResponse

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0

_log = logging.getLogger("truemark.client")


class ClientRetries:
    """Pauses double, with jitter, so that a restarted server's clients do not all come at once."""

    def __init__(self, seconds: float = float("inf")) -> None:
        self._deadline = time.monotonic() + seconds
        self._pause = _FIRST_PAUSE

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def pause_after(self, error: UnavailableError) -> float:
        """Raises the error once no time is left for another try."""
        pause = self._pause * random.uniform(0.5, 1)
        if pause + _FIRST_PAUSE > self.seconds_left:
            raise error
        _log.warning("%s; trying again", error)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return pause

    def succeeded(self) -> None:
        self._pause = _FIRST_PAUSE


class StreamPosition:
    """How far a stream has come in each index."""

    def __init__(
        self,
        tickers: Iterable[str],
        after: Mapping[str, int] | None,
        indices: Iterable[Index],
        with_workings: bool,
    ) -> None:
        # Where each index starts is fixed now. "The latest" would move while the line was down.
        self._request = request = StreamLevelsRequest(
            tickers=tickers, with_workings=with_workings, from_first=True, batched=True
        )
        wanted = set(request.tickers)
        self._after = {
            index.ticker: max(index.last_sequence - 1, 0)
            for index in indices
            if not wanted or index.ticker in wanted
        } | dict(after or {})

    def request(self) -> StreamLevelsRequest:
        self._request.after_sequence.update(self._after)
        return self._request

    def take(self, response: StreamLevelsResponse) -> list[Level]:
        self._after.update((level.ticker, level.sequence) for level in response.levels)
        return [decoded(level, Level) for level in response.levels]
