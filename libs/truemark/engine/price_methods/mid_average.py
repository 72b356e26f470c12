"""The price method `mid-average`."""

from collections.abc import Mapping

from truemark.engine.decimals import total
from truemark.engine.instants import MINUTE, Duration
from truemark.engine.markets.market import Market
from truemark.engine.price_methods.base import Composite, Feed, Sampling, VenueMethod, counted
from truemark.engine.results import Contribution
from truemark.engine.section import lasting


class MidAverage(VenueMethod, frozen=True, kw_only=True, tag="mid-average"):
    """The mean of the venues' latest mid quotes."""

    every: Duration = lasting(MINUTE)
    max_quote_age: Duration = lasting(5 * MINUTE)

    feed = Feed.QUOTES
    sampling = Sampling.LATEST

    @property
    def look_back(self) -> int:
        return self.max_quote_age

    def compose(self, markets: Mapping[str, Market], at: int, not_before: int) -> Composite | None:
        found, newest = [], {}
        for venue, market in markets.items():
            latest = market.quotes.mid_at(at)
            if latest is None or latest[0] < not_before:
                continue
            newest[venue], mid = latest
            too_old = at - newest[venue] > self.max_quote_age
            left_out = "quote too old" if too_old else "crossed quote" if mid is None else ""
            found.append(Contribution(venue, mid, left_out=left_out))
        if (venues := self.guarded(found)) is None:
            return None
        mids = counted(venues)
        return Composite(total(mids.values()) / len(mids), max(newest[v] for v in mids), venues)
