"""The interface of a rebalance rule."""

from abc import abstractmethod
from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from truemark.engine.section import Section
from truemark.engine.valuations import Valuations

Months = Annotated[
    tuple[Annotated[int, Meta(ge=1, le=12)], ...],
    Meta(min_length=1, description="The months that have a rebalance. Default: all."),
]
ALL_MONTHS = tuple(range(1, 13))
NthDay = Annotated[int, Meta(ge=1, le=15)]


class Rebalance(Struct, frozen=True):
    """The instants of one rebalance. Embargoes, pro-formas and the calendar all follow from it."""

    review: int
    # For a random rebalance, this is the instant that holds when no secret was drawn.
    effect: int
    # Nobody outside sees the review before this.
    announcement: int | None = None
    # The public does not see the new basket before this, which is within a month of the effect.
    disclosure: int | None = None
    # Only a random rebalance has one. Its window starts at the review.
    window_end: int | None = None

    @property
    def last_effect(self) -> int:
        return self.window_end or self.effect


class Rule(Section, frozen=True, kw_only=True, tag_field="rule"):
    """When a basket is renewed. Its fields are the keys of a rulebook's `[rebalance]` table."""

    # Whether the instant is drawn from a secret, which oversight then keeps for it.
    is_random: ClassVar[bool] = False
    # Whether it happens at every close, so that only a change of members is worth a notice.
    is_daily: ClassVar[bool] = False

    @abstractmethod
    def rebalances_in(self, year: int, valuations: Valuations) -> list[Rebalance]:
        """One calendar year's, in order. Each review and each effect is a tick or a close."""

    @abstractmethod
    def describe(self) -> str:
        """The rule in one line, for `rulebook show`, the report and the site."""


def in_months(text: str, months: tuple[int, ...]) -> str:
    """A monthly rule's description, with its months unless it has all twelve."""
    return text if len(set(months)) == 12 else f"{text}; months {', '.join(map(str, months))}"
