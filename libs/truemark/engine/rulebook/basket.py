"""How a basket's members are chosen and weighted, and what market events do to it."""

from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from truemark.engine.decimals import is_input_number
from truemark.engine.instants import DAY, Duration
from truemark.engine.section import (
    Currency,
    Label,
    Section,
    doc,
    lasting,
    require,
)
from truemark.engine.weightings.base import Supply

MAX_TRAILING_DAYS = 365
MAX_MEMBERS = 1000

Days = Annotated[int, Meta(ge=1, le=MAX_TRAILING_DAYS), doc("The trailing period.")]
# The criteria that a live index may waive, by their keys.
Criterion = Literal[
    "require_tags",
    "daily_volume",
    "market_cap",
    "coins_traded",
    "quote_currencies",
    "venue_count",
    "selected_venue_share",
    "largest_venue_share",
]


class Limit(Section, frozen=True, kw_only=True):
    """A bound on a trailing statistic."""

    days: Days
    above: Decimal | None = None
    at_least: Decimal | None = None
    at_most: Decimal | None = None

    def __post_init__(self) -> None:
        given = [bound for bound in (self.above, self.at_least, self.at_most) if bound is not None]
        require(len(given) == 1, "give exactly one of above, at_least and at_most")
        require(is_input_number(given[0]) and given[0] >= 0, "the limit must not be negative")

    def breach(self, value: Decimal) -> tuple[str, Decimal] | None:
        """How a value breaks the limit, and the limit."""
        if self.above is not None and value <= self.above:
            return "is not above", self.above
        if self.at_least is not None and value < self.at_least:
            return "is below", self.at_least
        if self.at_most is not None and value > self.at_most:
            return "is above", self.at_most
        return None


class DailyLimit(Limit, frozen=True, kw_only=True):
    """A bound on daily samples, in USD."""

    statistic: Annotated[
        Literal["mean", "minimum"], doc("Whether the mean or every day has to pass.")
    ] = "mean"


class Age(Section, frozen=True, kw_only=True):
    """How long an asset must have existed."""

    at_least: Duration
    forks_exempt: Annotated[bool, doc("A fork counts as old as its parent.")] = False


class QuoteCurrencies(Section, frozen=True, kw_only=True):
    """The currencies against which an asset must have traded lately."""

    days: Days
    any_of: Annotated[tuple[Currency, ...], Meta(min_length=1)]


class Eligibility(Section, frozen=True, kw_only=True):
    """What an asset must satisfy at a review."""

    max_data_age: Annotated[Duration, doc("Price and supply must be newer than this.")] = lasting(
        7 * DAY
    )
    require_tags: tuple[Label, ...] = ()
    exclude_tags: tuple[Label, ...] = ()
    age: Age | None = None
    daily_volume: DailyLimit | None = None
    market_cap: DailyLimit | None = None
    coins_traded: Annotated[Limit | None, doc("As a fraction of circulating supply.")] = None
    quote_currencies: Annotated[QuoteCurrencies | None, doc("Traded against one of these.")] = None
    venue_count: Annotated[Limit | None, doc("Selected venues with trades, on each day.")] = None
    selected_venue_share: Annotated[Limit | None, doc("Their fraction of all volume.")] = None
    largest_venue_share: Annotated[Limit | None, doc("One venue's fraction of all volume.")] = None
    waive: Annotated[
        tuple[Criterion, ...], doc("Criteria to skip until there is data for their whole period.")
    ] = ()


class SelectionRule(Section, frozen=True, kw_only=True):
    """The ranking, and the buffer that favours incumbents."""

    count: Annotated[int, Meta(ge=1, le=MAX_MEMBERS), doc("The number of members.")]
    rank_by: Annotated[Supply, doc("Assets rank by price times this supply.")] = "circulating"
    top: Annotated[int | None, doc("Ranks that are always in. Default: count.")] = None
    incumbents_to: Annotated[int | None, doc("Then incumbents down to this rank.")] = None

    def __post_init__(self) -> None:
        require(
            (self.top is None) == (self.incumbents_to is None),
            "a buffer needs both top and incumbents_to",
        )
        if self.top is not None and self.incumbents_to is not None:
            require(
                0 <= self.top <= self.count <= self.incumbents_to,
                "a buffer needs top <= count <= incumbents_to",
            )


ForkPolicy = Literal["ignore", "join", "best-branch", "best-branch-once", "reinvest"]


class EventPolicy(Section, frozen=True, kw_only=True):
    """What each market event does to the basket."""

    fork: ForkPolicy = "ignore"
    airdrop: ForkPolicy = "ignore"
    deletion: Annotated[
        Literal["pro-rata", "next-ranked"], doc("Who gets a deleted member's weight.")
    ] = "pro-rata"
