"""Keeping to a service's rate limit, for requests, connections and subscriptions alike."""

import asyncio
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz

# A longer Retry-After is more likely a fault than a ban, so the service is asked again after this.
MAX_RETRY_AFTER = 3600.0


@dataclass(frozen=True)
class Rate:
    """At most `requests` in any `seconds`."""

    requests: int
    seconds: float


class RateLimiter:
    """Makes callers wait their turn, so that no period holds more requests than the rate allows.

    This is a sliding window, as venues count. A token bucket of the same rate would let through
    nearly twice as many in one period, by refilling while it is emptied.
    """

    def __init__(self, rate: Rate) -> None:
        self._seconds = rate.seconds
        self._sent: deque[float] = deque(maxlen=rate.requests)
        self._held_until = 0.0
        self._turn = asyncio.Lock()

    def hold(self, seconds: float) -> None:
        self._held_until = max(self._held_until, time.monotonic() + seconds)

    async def ready(self) -> None:
        """Wait until a request could go, without spending it."""
        while (wait := self._free_at() - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(wait)

    async def acquire(self) -> None:
        async with self._turn:
            await self.ready()
            self._sent.append(time.monotonic())

    def _free_at(self) -> float:
        if len(self._sent) == self._sent.maxlen:
            return max(self._held_until, self._sent[0] + self._seconds)
        return self._held_until


def retry_after(headers: Mapping[str, str], now: float) -> float | None:
    """The seconds that a reply asks us to wait, whether it gives a number or a date."""
    text = headers.get("Retry-After", "").strip()
    try:
        moment = parsedate_tz(text)
        seconds = mktime_tz(moment) - now if moment else float(text)
    except (ValueError, OverflowError):
        return None
    return min(max(0.0, seconds), MAX_RETRY_AFTER)
