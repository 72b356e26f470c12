"""The price method `vendor`."""

from typing import Annotated

from truemark.engine.instants import HOUR, Duration
from truemark.engine.price_methods.base import Feed, Method, Sampling
from truemark.engine.section import doc, lasting


class Vendor(Method, frozen=True, kw_only=True, tag="vendor"):
    """The latest USD price in the market data."""

    stale_after: Annotated[Duration, doc("An older price makes a level stale.")] = lasting(
        26 * HOUR
    )

    feed = Feed.MARKET
    sampling = Sampling.LATEST
    # A price is one row of the market data, taken as it is.
    look_back = 0
    listed_venues = ()
    quote = "USD"
    # Its prices come when the vendor sends them.
    every = None

    def describe(self) -> str:
        return "a vendor's, in USD"
