"""How a basket's members are chosen and weighted, and what market events do to it."""

from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, field

from truemark.engine.decimals import is_input_number, total
from truemark.engine.durations import Duration
from truemark.engine.instants import DAY
from truemark.engine.rulebook.section import (
    Currency,
    Label,
    Places,
    Section,
    check_fraction,
    check_positive,
    doc,
    require,
)

MAX_TRAILING_DAYS = 365
MAX_MEMBERS = 1000

Days = Annotated[int, Meta(ge=1, le=MAX_TRAILING_DAYS), doc("The trailing period.")]
Supply = Literal["circulating", "free-float", "2050"]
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
    at_least: Duration
    forks_exempt: Annotated[bool, doc("A fork counts as old as its parent.")] = False


class QuoteCurrencies(Section, frozen=True, kw_only=True):
    days: Days
    any_of: Annotated[tuple[Currency, ...], Meta(min_length=1)]


class Eligibility(Section, frozen=True, kw_only=True):
    """What an asset must satisfy at a review."""

    max_data_age: Annotated[Duration, doc("Price and supply must be newer than this.")] = field(
        default_factory=lambda: Duration(7 * DAY)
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


class Capitalisation(Section, frozen=True, kw_only=True, tag_field="scheme", tag="capitalisation"):
    """Weights by price times supply, with an optional cap and floor."""

    supply: Supply = "circulating"
    mean_of_closes: Annotated[
        int, Meta(ge=1, le=60), doc("Use the mean of this many closes, ending with the review.")
    ] = 1
    close_days: Annotated[Literal["business", "every"], doc("The days of those closes.")] = (
        "business"
    )
    cap: Decimal | None = None
    floor: Decimal | None = None
    capped_pay_for_floor: bool = True
    factor_places: Annotated[Places | None, doc("The places of the capping factor.")] = None

    def __post_init__(self) -> None:
        check_fraction(cap=self.cap, floor=self.floor)
        check_positive(cap=self.cap)
        require(self.factor_places is None or self.factor_places >= 6, "factor_places is under 6")
        if self.cap is not None and self.floor is not None:
            require(self.floor <= self.cap, "floor is above cap")


class Equal(Section, frozen=True, kw_only=True, tag_field="scheme", tag="equal"):
    of: Annotated[Literal["value", "coins"], doc("What is equal at the rebalance.")] = "value"


class ByRank(Section, frozen=True, kw_only=True, tag_field="scheme", tag="by-rank"):
    weights: Annotated[tuple[Decimal, ...], doc("The weight of each member, largest first.")]

    def __post_init__(self) -> None:
        for weight in self.weights:
            check_positive(weights=weight)
        require(total(self.weights) == 1, f"weights sum to {total(self.weights)}, not 1")


Weighting = Capitalisation | Equal | ByRank

ForkPolicy = Literal["ignore", "join", "best-branch", "best-branch-once", "reinvest"]


class EventPolicy(Section, frozen=True, kw_only=True):
    """What each market event does to the basket."""

    fork: ForkPolicy = "ignore"
    airdrop: ForkPolicy = "ignore"
    deletion: Annotated[
        Literal["pro-rata", "next-ranked"], doc("Who gets a deleted member's weight.")
    ] = "pro-rata"
