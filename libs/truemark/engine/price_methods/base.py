"""The interface of a price method, and the venue lists and guards that methods share.

Nothing outside this folder asks which method it has. Ingestion, pricing, evidence, surveillance
and the documents all go by what a method declares here.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from enum import Enum, StrEnum, auto
from functools import lru_cache
from typing import Annotated, ClassVar, Literal, Self

from msgspec import Meta, Struct
from msgspec.structs import replace

from truemark.engine.decimals import percent
from truemark.engine.instants import DAY, MINUTE, SECOND, Duration, floor_to, midnight
from truemark.engine.markets.market import Market
from truemark.engine.results import Contribution, Partition
from truemark.engine.section import (
    Currency,
    Label,
    Section,
    check_fraction,
    doc,
    lasting,
    require,
)

MIN_GRACE = SECOND
MAX_GRACE = 10 * MINUTE


class Feed(StrEnum):
    """The data that a method reads. Each value is also the kind of its entries in the log."""

    # A trade counts for the prices after its own time.
    TRADES = "trades"
    # A quote, or a vendor's price, counts from its own time.
    QUOTES = "quotes"
    MARKET = "market"


class Sampling(Enum):
    """How much of its look-back a method reads. That decides what pricing keeps for it."""

    # Only each venue's latest trade or quote. A price is as old as its newest input.
    LATEST = auto()
    # Everything. A price is as old as its window's end, and stands until a window gives another.
    WINDOW = auto()
    # Everything, and each window has to stand alone. The workings say which live feeds were
    # complete, a launch waits for a whole window, and a fixing without a price is `carried`.
    FIXING = auto()


class RosterEntry(Section, frozen=True, kw_only=True):
    """A venue that counts from 00:00 UTC of `since` and before 00:00 UTC of `until`."""

    venue: Label
    since: date | None = None
    until: date | None = None

    def counts_at(self, instant: int) -> bool:
        return (self.since is None or midnight(self.since) <= instant) and (
            self.until is None or instant < midnight(self.until)
        )

    def describe(self) -> str:
        since = f" from {self.since}" if self.since else ""
        until = f" until {self.until}" if self.until else ""
        return f"{self.venue}{since}{until}"


class Composite(Struct, frozen=True):
    """A price before rounding, with its workings. `observed` is the time of its newest input."""

    price: Decimal
    observed: int
    venues: list[Contribution]
    partitions: list[Partition] = []


class Method(Section, frozen=True, kw_only=True, tag_field="method"):
    """A way of pricing an asset. Its fields are the keys of a rulebook's `[price]` table."""

    grace: Annotated[Duration, doc("How long a window waits for late data.")] = lasting(SECOND)
    stale_after: Annotated[Duration, doc("An older price makes a level stale.")] = lasting(
        5 * MINUTE
    )

    # Whether it reads `Market.ledgers`, for the volume from `volume_since` to the price. It then
    # reads only each venue's last trade, and gives no price if no venue has volume.
    needs_volume: ClassVar[bool] = False
    # What a report calls a venue's price and weight.
    venue_headings: ClassVar[tuple[str, str]] = ("Price", "Weight")

    def __post_init__(self) -> None:
        require(MIN_GRACE <= self.grace <= MAX_GRACE, "grace must be from 1s to 10m")

    @property
    @abstractmethod
    def feed(self) -> Feed: ...

    @property
    @abstractmethod
    def sampling(self) -> Sampling: ...

    @property
    @abstractmethod
    def look_back(self) -> int:
        """How long before a price, in nanoseconds, an input can lie. Evidence holds that much."""

    @property
    @abstractmethod
    def every(self) -> Duration | None:
        """The time between prices, as a field. None gives one a day, at the index's close."""

    @property
    @abstractmethod
    def listed_venues(self) -> tuple[RosterEntry, ...] | None:
        """The venues that the rulebook names. None means that every venue counts."""

    @abstractmethod
    def describe(self) -> str:
        """The rules in one line, for `rulebook show`, the report and the site."""

    @property
    def name(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def has_venues(self) -> bool:
        return self.feed is not Feed.MARKET

    @property
    def is_windowed(self) -> bool:
        return self.sampling is not Sampling.LATEST

    def missed(self, at: int, priced: int) -> bool:
        """Whether a fixing at `at` lacks a price of its own, if the last is from `priced`."""
        return self.sampling is Sampling.FIXING and at - priced >= (self.every or 1)

    def roster(self, instant: int) -> frozenset[str] | None:
        """The venues that count at an instant. None means all of them."""
        if (listed := self.listed_venues) is None:
            return None
        return frozenset(entry.venue for entry in listed if entry.counts_at(instant))


class VenueMethod(Method, frozen=True, kw_only=True):
    """A method that makes one price out of several venues' trades or quotes."""

    venues: Annotated[
        tuple[Label | RosterEntry, ...] | Literal["all"], doc("The venues that count.")
    ]
    quote: Annotated[Currency, doc("Only pairs against this currency count.")] = "USD"
    min_venues: Annotated[int, Meta(ge=1), doc("With fewer venues there is no price.")] = 1
    outlier_guard: Annotated[
        Decimal | None, doc("Drop a venue further than this from the venues' median: 0.1 is 10%.")
    ] = None
    outlier_min_venues: Annotated[int, Meta(ge=2), doc("The guard needs this many venues.")] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.venues, 'venues is empty; list some, or write "all"')
        check_fraction(outlier_guard=self.outlier_guard)
        if self.venues != "all":
            require(self.min_venues <= len(self.venues), "min_venues exceeds the venues listed")
        every = self.every
        require(every is None or (every > 0 and DAY % every == 0), "every must divide a day evenly")
        require(0 < self.look_back <= DAY, "the window must be from 1s to 24h")
        # Pricing does not note which quotes it has forgotten, so it cannot vouch for a window.
        require(self.feed is Feed.TRADES or not self.is_windowed, "only trades can fill a window")

    @abstractmethod
    def compose(self, markets: Mapping[str, Market], at: int, not_before: int) -> Composite | None:
        """One asset's price at an instant, or None if these venues' markets give none.

        Data from before `not_before` must not count: the coin was redenominated then.
        """

    def volume_since(self, at: int, not_before: int) -> int:
        """The tick from which a method that needs volume counts it, for the price at `at`."""
        return max(at - self.look_back, floor_to(not_before, self.every or 1))

    @property
    def listed_venues(self) -> tuple[RosterEntry, ...] | None:
        return None if self.venues == "all" else _entries(self.venues)

    def describe(self) -> str:
        listed = self.listed_venues
        venues = "all venues" if listed is None else ", ".join(map(RosterEntry.describe, listed))
        parts = [f"{self.name} in {self.quote}, over {venues}", *self.details()]
        if self.outlier_guard is not None:
            parts.append(f"a venue over {percent(self.outlier_guard)} from the median is dropped")
        if self.min_venues > 1:
            parts.append(f"at least {self.min_venues} venues")
        return "; ".join(parts)

    def details(self) -> list[str]:
        """Phrases about the method's own keys, for `describe`."""
        return []

    def over(self, venues: Sequence[str]) -> Self:
        """The same method over other venues, as a `venues` directive names them."""
        if list(venues) == ["all"]:
            return replace(self, venues="all")
        names = tuple(sorted(set(venues)))
        return replace(self, venues=names, min_venues=min(self.min_venues, len(names)))

    def guarded(self, venues: list[Contribution]) -> list[Contribution] | None:
        """The venues, with outliers marked as left out. None if too few remain for a price."""
        prices = counted(venues)
        if self.outlier_guard is not None and len(prices) >= self.outlier_min_venues:
            middle = median(list(prices.values()))
            limit = self.outlier_guard * middle
            outliers = {venue for venue, price in prices.items() if abs(price - middle) > limit}
            venues = [
                replace(part, left_out="too far from the other venues")
                if part.venue in outliers
                else part
                for part in venues
            ]
            prices = counted(venues)
        return venues if len(prices) >= self.min_venues else None


def counted(venues: Sequence[Contribution]) -> dict[str, Decimal]:
    """The price of each venue that is not left out."""
    return {part.venue: part.price for part in venues if part.price and not part.left_out}


def median(values: Sequence[Decimal]) -> Decimal:
    ordered, middle = sorted(values), len(values) // 2
    return ordered[middle] if len(values) % 2 else (ordered[middle - 1] + ordered[middle]) / 2


# Pricing asks for the roster with every asset in every window.
@lru_cache(maxsize=256)
def _entries(venues: tuple[str | RosterEntry, ...]) -> tuple[RosterEntry, ...]:
    return tuple(RosterEntry(venue=each) if isinstance(each, str) else each for each in venues)
