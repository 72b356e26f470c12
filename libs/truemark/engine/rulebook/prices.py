"""The five price methods and their guards."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, field

from truemark.engine.durations import Duration
from truemark.engine.instants import DAY, HOUR, MINUTE, SECOND, midnight
from truemark.engine.rulebook.section import Currency, Label, Section, check_fraction, doc, require

MIN_GRACE = SECOND
MAX_GRACE = 10 * MINUTE


def _lasting(nanoseconds: int) -> Duration:
    return field(default_factory=lambda: Duration(nanoseconds))


class RosterEntry(Section, frozen=True, kw_only=True):
    """A venue that counts from 00:00 UTC of `since` and before 00:00 UTC of `until`."""

    venue: Label
    since: date | None = None
    until: date | None = None

    def counts_at(self, instant: int) -> bool:
        return (self.since is None or midnight(self.since) <= instant) and (
            self.until is None or instant < midnight(self.until)
        )


class Method(Section, frozen=True, kw_only=True, tag_field="method"):
    grace: Annotated[Duration, doc("How long a window waits for late data.")] = _lasting(SECOND)
    stale_after: Annotated[Duration, doc("An older price makes a level stale.")] = _lasting(
        5 * MINUTE
    )

    def __post_init__(self) -> None:
        require(MIN_GRACE <= self.grace <= MAX_GRACE, "grace must be from 1s to 10m")

    @property
    def name(self) -> str:
        return str(self.__struct_config__.tag)


class Vendor(Method, frozen=True, kw_only=True, tag="vendor"):
    """The latest USD price in the market data."""

    stale_after: Annotated[Duration, doc("An older price makes a level stale.")] = _lasting(
        26 * HOUR
    )

    @property
    def quote(self) -> str:
        return "USD"


class VenueMethod(Method, frozen=True, kw_only=True):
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

    def roster(self, instant: int) -> frozenset[str] | None:
        """The venues that count at an instant. None is all of them."""
        if self.venues == "all":
            return None
        return frozenset(
            entry if isinstance(entry, str) else entry.venue
            for entry in self.venues
            if isinstance(entry, str) or entry.counts_at(instant)
        )


def _check_cadence(every: int | None, window: int) -> None:
    require(every is None or (every > 0 and DAY % every == 0), "every must divide a day evenly")
    require(0 < window <= DAY, "the window must be from 1s to 24h")


class PartitionedMedian(VenueMethod, frozen=True, kw_only=True, tag="partitioned-median"):
    """The mean of each partition's volume-weighted median, over all venues' trades."""

    window: Duration = _lasting(HOUR)
    partitions: Annotated[int, Meta(ge=1, le=1440)] = 12
    every: Annotated[Duration | None, doc("Default: once a day, ending at the close.")] = None
    first_trade_tie: Annotated[
        Literal["mean", "first"], doc("The median when the lowest price has exactly half the size.")
    ] = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_cadence(self.every, self.window)
        require(self.window % self.partitions == 0, "partitions must divide the window evenly")


class VwapMedian(VenueMethod, frozen=True, kw_only=True, tag="vwap-median"):
    """The median of each venue's volume-weighted average price."""

    every: Duration = _lasting(20 * SECOND)
    window: Duration = _lasting(20 * SECOND)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_cadence(self.every, self.window)


class MidAverage(VenueMethod, frozen=True, kw_only=True, tag="mid-average"):
    """The mean of the venues' latest mid quotes."""

    every: Duration = _lasting(MINUTE)
    max_quote_age: Duration = _lasting(5 * MINUTE)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_cadence(self.every, self.max_quote_age)


class AgeFactor(Section, frozen=True, kw_only=True):
    past: Duration
    factor: Decimal

    def __post_init__(self) -> None:
        check_fraction(factor=self.factor)


_AGE_FACTORS = tuple(
    AgeFactor(past=Duration(minutes * MINUTE), factor=Decimal(factor))
    for minutes, factor in ((5, "0.8"), (10, "0.6"), (15, "0.4"), (20, "0.2"), (25, "0.01"))
)


class LastTradeAverage(VenueMethod, frozen=True, kw_only=True, tag="last-trade-average"):
    """Each venue's last trade, weighted by its 24-hour volume and by the trade's age."""

    every: Duration = _lasting(15 * SECOND)
    age_factors: tuple[AgeFactor, ...] = field(default_factory=lambda: _AGE_FACTORS)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_cadence(self.every, DAY)
        ages = [step.past for step in self.age_factors]
        require(ages == sorted(set(ages)), "age_factors must be in rising order of `past`")


PriceMethod = PartitionedMedian | VwapMedian | MidAverage | LastTradeAverage | Vendor
