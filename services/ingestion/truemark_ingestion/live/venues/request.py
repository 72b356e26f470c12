"""What is asked of one venue: which pairs, on which channels, and from when."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from truemark.assets import venue_symbol
from truemark.errors import InputError
from truemark_ingestion.live.source import Pair
from truemark_ingestion.live.venues.events import Channel
from truemark_ingestion.live.venues.tuning import Tuning


@dataclass(frozen=True)
class Request:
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
        now = tuning.clock()
        if self.since is None:
            return now
        return min(now, max(self.since, now - tuning.backfill_limit))


def spelling(pair: Pair, venue: str) -> tuple[str, str]:
    """A venue's names for both sides of a pair. Raises InputError where it can have none."""
    base, quote = venue_symbol(pair.base, venue), venue_symbol(pair.quote, venue)
    # They go into URLs and channel names.
    if not re.fullmatch(r"\w[\w.]*/\w[\w.]*", f"{base}/{quote}", re.ASCII):
        raise InputError(f"{pair} cannot be spelled as a symbol on {venue}")
    return base, quote
