"""What stands in the way of a basket's launch."""

from collections import Counter

from truemark.engine.clock import Mode
from truemark.engine.fx import FxBook
from truemark.engine.instants import from_datetime, rfc3339
from truemark.engine.plan import Plan
from truemark.engine.price_book import PriceBook
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.results import Review
from truemark.engine.rulebook.levels import Chained, Takeover
from truemark.engine.selection.eligibility import Screen
from truemark.engine.selection.supply import Supplies


def missing_data(plan: Plan, mode: Mode, screen: Screen, fx: FxBook, at: int) -> list[str]:
    obstacles, currency = [], plan.rulebook.currency
    if mode is Mode.LIVE and (untested := screen.unwaived()):
        obstacles.append(f"no data for {', '.join(untested)}, which the rulebook does not waive")
    if currency != "USD" and fx.convert("USD", currency, at) is None:
        obstacles.append(f"no FX rate from USD to {currency}")
    return obstacles


def takeover_obstacles(
    plan: Plan, takeover: Takeover, prices: PriceBook, supplies: Supplies
) -> list[str]:
    age, at, obstacles = plan.rulebook.eligibility.max_data_age, prices.now, []
    if unpriced := [asset for asset in takeover.units if not prices.is_newer_than(asset, age)]:
        obstacles.append(f"no price for {', '.join(unpriced)}")
    if isinstance(plan.rulebook.level, Chained) and (
        unknown := [asset for asset in takeover.units if supplies.last_known(asset, at) is None]
    ):
        obstacles.append(f"no supply for {', '.join(unknown)}")
    coming = first_rebalance_after(plan, takeover)
    if coming is not None and coming.last_effect < at:
        missed = rfc3339(coming.last_effect)
        obstacles.append(f"the takeover's state is from before the rebalance of {missed}")
    return obstacles


def first_rebalance_after(plan: Plan, takeover: Takeover) -> Rebalance | None:
    """The first one that the takeover's state does not include."""
    as_of = from_datetime(takeover.as_of)
    coming = plan.schedule.rebalances_after(as_of)
    return next((each for each in coming if plan.effect_of(each) > as_of), None)


def why_none_is_eligible(review: Review) -> str:
    if not review.verdicts:
        return "there is no market data yet"
    # A reason's figures follow its first comma.
    counts = Counter(
        reason.split(",")[0] for verdict in review.verdicts for reason in verdict.reason.split("; ")
    )
    causes = ", ".join(f"{reason} ({count})" for reason, count in counts.most_common(4))
    return f"none of {len(review.verdicts)} assets is eligible: {causes}"
