"""What is asked of a venue's feed, and the time-outs and limits that it works with."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from truemark.assets import venue_symbol
from truemark.backoff import Backoff
from truemark.engine.instants import HOUR, MINUTE, SECOND
from truemark.errors import InputError
from truemark_ingestion.live.feed.adapter import Channel
from truemark_ingestion.live.http import Rate, Retries
from truemark_ingestion.live.source import Pair

MAX_FRAME_BYTES = 4 * 2**20


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """A feed's clock, time-outs and limits. Only tests change them.

    Integers are nanoseconds on `clock`. Floats are seconds of real waiting.
    """

    clock: Callable[[], int] = time.time_ns
    # How far a venue's stream, its REST replies and its clock may be from our clock.
    skew: int = 2 * SECOND
    # How often REST is read for a stream that confirms nothing, or to audit a stream.
    poll: int = 25 * SECOND
    backfill_limit: int = 2 * HOUR
    # A market that is quiet for this long is reported as stale.
    stale_after: int = 5 * MINUTE
    # A trade or quote that is dated further ahead is set aside.
    future_limit: int = MINUTE
    # How often to ask again which markets the venue lists.
    relist: int = HOUR

    # Between pings, and so between coverage records.
    beat: float = 2.0
    # A connection that carries no frame for this long is replaced.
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


@dataclass(frozen=True)
class FeedRequest:
    """The pairs whose trades and quotes are wanted, and from when to back-fill trades."""

    trades: Sequence[Pair]
    quotes: Sequence[Pair]
    since: int | None = None

    def channels(self) -> dict[Pair, list[Channel]]:
        """Each pair once, in order of importance."""
        channels = {pair: [Channel.TRADES] for pair in self.trades}
        for pair in dict.fromkeys(self.quotes):
            channels.setdefault(pair, []).append(Channel.QUOTES)
        return channels

    def start(self, tuning: Tuning) -> int:
        """From when to record: `since`, but no further back than the back-fill limit."""
        now = tuning.clock()
        if self.since is None:
            return now
        return min(now, max(self.since, now - tuning.backfill_limit))


def venue_symbols(pair: Pair, venue: str) -> tuple[str, str]:
    """A venue's names for both sides of a pair. Raises InputError where it can have none."""
    base, quote = venue_symbol(pair.base, venue), venue_symbol(pair.quote, venue)
    # They go into URLs and channel names.
    if not re.fullmatch(r"\w[\w.]*/\w[\w.]*", f"{base}/{quote}", re.ASCII):
        raise InputError(f"{pair} cannot be spelled as a symbol on {venue}")
    return base, quote
