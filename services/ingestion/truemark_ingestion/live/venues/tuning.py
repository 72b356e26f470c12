"""The feeds' clock, time-outs and limits."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from truemark.engine.instants import HOUR, MINUTE, SECOND
from truemark_ingestion.live.backoff import Backoff
from truemark_ingestion.live.http import Retries
from truemark_ingestion.live.rate_limit import Rate

MAX_FRAME_BYTES = 4 * 2**20


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Integers are nanoseconds on `clock`. Floats are seconds of real waiting."""

    clock: Callable[[], int] = time.time_ns
    # How far a venue's stream, its REST replies and its clock may be from our clock.
    allowance: int = 2 * SECOND
    # How often REST stands in for a stream that proves nothing, or checks one without numbers.
    poll: int = 25 * SECOND
    backfill_limit: int = 2 * HOUR
    stale_after: int = 5 * MINUTE
    future_limit: int = MINUTE
    relist: int = HOUR

    # Between pings, and so between coverage records.
    beat: float = 2.0
    silence: float = 10.0
    request_timeout: float = 8.0
    first_retry: float = 0.5
    longest_retry: float = 15.0
    # Scales the venues' rate limits in time. Below 1 is only for servers of your own.
    pace: float = 1.0

    def backoff(self) -> Backoff:
        return Backoff(self.first_retry, self.longest_retry)

    def paced(self, rate: Rate) -> Rate:
        return Rate(rate.requests, rate.seconds * self.pace)

    def retries(self, throttled: float) -> Retries:
        # Few attempts, since the other markets wait for them.
        return Retries(
            attempts=3,
            timeout=self.request_timeout,
            first_delay=self.first_retry,
            longest_delay=self.longest_retry,
            throttled=throttled * self.pace,
        )
