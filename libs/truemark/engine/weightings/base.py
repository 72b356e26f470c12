"""The interface of a weighting scheme."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from msgspec import Struct

from truemark.engine.instants import DAY
from truemark.engine.results import Target
from truemark.engine.section import Section

Supply = Literal["circulating", "free-float", "2050"]
SUPPLY_NAMES: dict[Supply, str] = {
    "circulating": "circulating supply",
    "free-float": "free float",
    "2050": "2050 supply",
}

# Fractions keep a cap or a floor exact, so that no tie is lost to rounding.
Weights = dict[str, Fraction]


class WeightInputs(Struct, frozen=True):
    """What a scheme needs a review to find out about each asset."""

    # The supply that each candidate is given. An asset without it is not eligible.
    supply: Supply = "circulating"
    # Each candidate's price is the mean of this many closes, ending with the review.
    closes: int = 1
    close_days: Literal["business", "every"] = "business"

    @property
    def look_back(self) -> int:
        """A time before the review that holds those closes, whatever holidays there are."""
        return (2 * self.closes + 10) * DAY if self.closes > 1 else 0


class Candidate(Struct, frozen=True):
    """An eligible asset as a review saw it."""

    asset: str
    # What it is ranked by.
    market_cap: Decimal
    # These two are as the scheme's `inputs` ask.
    price: Decimal
    supply: Decimal
    # The supply that an index holds of it before any capping factor. That is never the 2050 one.
    held: Decimal


class Scheme(Section, frozen=True, kw_only=True, tag_field="scheme"):
    """A way of weighting members. Its fields are the keys of a rulebook's `[weighting]` table."""

    @property
    @abstractmethod
    def inputs(self) -> WeightInputs: ...

    @abstractmethod
    def targets(self, members: Sequence[Candidate]) -> tuple[list[Target], list[str]]:
        """Each member's weight, and flags for whatever could not be done as the rules say.

        The members come in order of rank. In a short basket there are fewer than the count.
        """

    @abstractmethod
    def describe(self) -> str:
        """The rules in one line, for `rulebook show`, the report and the site."""

    def check(self, count: int, formula: str) -> None:
        """Raise ValueError if the scheme cannot work with this many members, or this formula."""

    @property
    def holds_whole_supply(self) -> bool:
        """Whether the index holds each member's supply as it is, as the chained formula does."""
        return False


def shares(amounts: Mapping[str, Fraction]) -> Weights:
    """Each amount as a fraction of their sum."""
    whole = sum(amounts.values())
    return {asset: amount / whole for asset, amount in amounts.items()}
