"""What the log's clock can have shown when a decision was carried out."""

from bisect import bisect_right
from dataclasses import replace
from operator import itemgetter

from truemark.archive.segments import kind_of
from truemark.engine.clock import Clock
from truemark.engine.instants import BEFORE_TIME, LATEST, MINUTE
from truemark.wire.entries import Logged, usable_entry

# Approvals are timed on oversight's host, and messages on the bus's.
_LEEWAY = 5 * MINUTE


class Clocks:
    def __init__(self) -> None:
        # The bus's time and the log's clock then, about once a minute.
        self._samples = [(BEFORE_TIME, BEFORE_TIME)]
        self._highest = BEFORE_TIME

    def read(self, message: Logged) -> None:
        """A clock entry that was set aside as ahead counts too: oversight may have seen it."""
        entry = kind_of(message) == "clock" and usable_entry(replace(message, received=LATEST))
        if entry and isinstance(clock := entry.body, Clock):
            self._highest = max(self._highest, clock.time)
            if message.received >= self._samples[-1][0] + MINUTE:
                self._samples.append((message.received, min(clock.time, message.received)))

    def nearest(self, time: int, approved: int) -> int:
        """The time itself, if the clock can have shown it between an approval and now."""
        place = bisect_right(self._samples, approved - _LEEWAY, lo=1, key=itemgetter(0))
        return min(max(time, self._samples[place - 1][1]), self._highest)
