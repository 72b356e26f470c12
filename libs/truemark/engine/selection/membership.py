"""What selection remembers about one index."""

from decimal import Decimal

from msgspec import Struct, field

from truemark.engine.directives import Directive, Trait
from truemark.engine.plan import Plan
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.results import Point
from truemark.engine.selection.review import Closes, Ranking
from truemark.engine.step_series import Observation


class Fork(Struct):
    """A forked member. `coins` says how many of each branch one old coin became."""

    held: str
    coins: dict[str, Decimal]
    rechoose: bool


class Pending(Struct):
    """A review that has yet to take effect."""

    rebalance: Rebalance
    ranking: Ranking


class Membership(Struct):
    """One index's state in selection: its members, its last review, and what is still to happen."""

    prices: dict[str, Point] = field(default_factory=dict)
    closes: Closes = field(default_factory=dict)
    launched: int | None = None
    members: list[str] = field(default_factory=list)
    # The last review. It can come before an earlier one has taken effect.
    ranking: Ranking | None = None
    pending: list[Pending] = field(default_factory=list)
    # When each asset was last taken out.
    deleted: dict[str, int] = field(default_factory=dict)
    # Events that wait for a price, or for the end of a freeze.
    waiting: list[Directive] = field(default_factory=list)
    forks: list[Fork] = field(default_factory=list)
    # For the chained formula: the supplies that calculation holds.
    supplies: dict[str, Decimal] = field(default_factory=dict)
    # For the supply guard: each asset's last good supply, and those of them that it holds.
    accepted: dict[str, Observation] = field(default_factory=dict)
    held: dict[str, Observation] = field(default_factory=dict)

    def due(self, plan: Plan, at: int) -> list[int]:
        """The places in `pending` of those whose time has come."""
        return [n for n, each in enumerate(self.pending) if plan.effect_of(each.rebalance) <= at]

    def barred(self, review: int) -> set[str]:
        """What a review cannot select: taken out at its instant or since, or waiting to be."""
        return {asset for asset, at in self.deleted.items() if at >= review} | {
            directive.asset for directive in self.waiting if directive.event.has(Trait.TAKES_OUT)
        }
