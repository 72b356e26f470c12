"""What selection remembers about one index."""

from decimal import Decimal

from msgspec import Struct, field
from msgspec.structs import replace

from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.instants import LATEST, Span
from truemark.engine.plan import Plan
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.results import Point, ProForma, Target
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
    # Its last pro-forma, and how many directives the index had been given when that was checked.
    announced: ProForma | None = None
    directives_seen: int = 0

    @property
    def has_pro_forma(self) -> bool:
        """A random rebalance has none, and nor has one that follows its review at once."""
        return self.rebalance.window_end is None and self.rebalance.effect > self.rebalance.review

    def expected(self, plan: Plan, earliest: int) -> int:
        """When it will be made, by the directives so far. A pause with no end adds no time."""
        due = max(earliest, self.rebalance.effect)
        later = [plan.schedule.next_valuation(due), *plan.directives(Span(due, LATEST))]
        return next((at for at in later if not plan.puts_off_rebalances(at)), due)

    def basket(self, plan: Plan, earliest: int) -> tuple[list[Target], list[str]]:
        """The targets and the flags that it will bring, if it cannot come before `earliest`.

        They follow from the review, the rulebook that made it, and the directives that act by the
        rebalance. What those do to the present basket does not count, as nobody can announce that
        ahead. Units are in the coins of the rebalance.
        """
        ranking, at = self.ranking, self.expected(plan, earliest)
        rulebook, admitted = plan.as_of(ranking.time).rulebook, plan.named(Event.ADMIT, at)
        barred = _barred_by(_acting(plan, ranking.time, at), ranking.incumbents)
        _, targets, flags = ranking.choose(rulebook, barred, admitted)
        return in_coins_of(plan, targets, ranking.time, at), flags

    def events(self, plan: Plan, targets: list[Target], earliest: int) -> list[Directive]:
        """The market events from the review on that concern the old basket or the new one."""
        ranking = self.ranking
        found = [
            each
            for each in _acting(plan, ranking.time, self.expected(plan, earliest))
            if each.event.has(Trait.CHANGES_MEMBERS) or each.event is Event.REDENOMINATION
        ]
        reviewed = ranking.choose(plan.as_of(ranking.time).rulebook)[0] if found else {}
        concerned = {*ranking.incumbents, *reviewed, *(target.asset for target in targets)}
        return [each for each in found if each.ticker or each.asset in concerned]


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
    # For the chained formula: the members whose supply either guard holds.
    guarded: list[str] = field(default_factory=list)

    def due(self, plan: Plan, at: int) -> list[int]:
        """The places in `pending` of those whose time has come."""
        return [n for n, each in enumerate(self.pending) if plan.effect_of(each.rebalance) <= at]

    def is_overtaken(self, plan: Plan, pending: Pending, at: int) -> bool:
        """Whether a later review is due already, or is sure to be due no later than this one."""
        return any(
            plan.effect_of(later.rebalance) <= at
            or (pending.has_pro_forma and later.rebalance.last_effect <= pending.rebalance.effect)
            for later in self.pending[self.pending.index(pending) + 1 :]
        )

    def barred(self, review: int) -> set[str]:
        """What a review cannot select: taken out at its instant or since, or waiting to be."""
        return {asset for asset, at in self.deleted.items() if at >= review} | {
            directive.asset for directive in self.waiting if directive.event.has(Trait.TAKES_OUT)
        }


def in_coins_of(plan: Plan, targets: list[Target], reviewed: int, at: int) -> list[Target]:
    """A coin may have been redenominated since its review."""
    return [
        replace(
            each, units=each.units and each.units * plan.coins_between(each.asset, reviewed, at)
        )
        for each in targets
    ]


def _barred_by(directives: list[Directive], incumbents: list[str]) -> set[str]:
    """A decision to bring an asset in undoes an earlier one to take it out."""
    barred, held = set[str](), set(incumbents)
    for directive in directives:
        asset, brought = directive.asset, set[str]()
        if directive.event is Event.ADDITION:
            brought = {asset}
        elif directive.event is Event.REPLACEMENT and asset in held:
            brought = {directive.new_asset}
        taken = {asset} if directive.event.has(Trait.TAKES_OUT) else set()
        barred, held = (barred | taken) - brought, (held - taken) | brought
    return barred


def _acting(plan: Plan, after: int, until: int) -> list[Directive]:
    return [each for found in plan.directives(Span(after, until)).values() for each in found]
