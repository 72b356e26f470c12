"""A review: eligibility, ranking, selection and weights as of one instant."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from decimal import Decimal
from itertools import count, islice

from msgspec import Struct

from truemark.engine.decimals import reported, total
from truemark.engine.directives import Event
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY, floor_to
from truemark.engine.plan import Plan
from truemark.engine.price_book import PriceBook
from truemark.engine.results import Review, Target, Verdict
from truemark.engine.rulebook import Rulebook
from truemark.engine.rulebook.basket import SelectionRule
from truemark.engine.selection.eligibility import Screen
from truemark.engine.selection.reference_data import ReferenceData
from truemark.engine.selection.supply import Supplies
from truemark.engine.weightings.base import SUPPLY_NAMES, Candidate

# Per close: each asset's price, in that close's coins.
Closes = dict[int, dict[str, Decimal]]

_BARRED = "taken out by a directive"
ADMITTED = "admitted by oversight to a short basket"


def select(
    rule: SelectionRule, ranked: Sequence[str], incumbents: Collection[str]
) -> dict[str, str]:
    """The members in order of rank, each with its reason. A buffer favours incumbents."""
    top = rule.count if rule.top is None else rule.top
    chosen = dict.fromkeys(ranked[:top], f"in the top {top}")
    for asset in ranked[top : rule.incumbents_to or top]:
        if asset in incumbents and len(chosen) < rule.count:
            chosen[asset] = f"an incumbent ranked {top + 1} to {rule.incumbents_to}"
    for asset in ranked[top:]:
        if len(chosen) < rule.count:
            chosen.setdefault(asset, "next by rank")
    return {asset: chosen[asset] for asset in ranked if asset in chosen}


def _by_rank(candidate: Candidate) -> tuple[Decimal, str]:
    return -candidate.market_cap, candidate.asset


class Ranking(Struct, frozen=True):
    """What a review found. Targets are drawn from it again if a member is deleted meanwhile."""

    time: int
    candidates: list[Candidate]
    incumbents: list[str]
    flags: list[str]
    # Ineligible assets that could be weighted, in order of rank. Oversight may admit them.
    reserves: list[Candidate] = []

    def choose(
        self, rulebook: Rulebook, without: Collection[str] = (), admitted: Collection[str] = ()
    ) -> tuple[dict[str, str], list[Target], list[str]]:
        """The members with their reasons, their targets, and the flags."""
        assert rulebook.selection is not None
        assert rulebook.weighting is not None
        ranked = {each.asset: each for each in self.candidates if each.asset not in without}
        chosen = select(rulebook.selection, list(ranked), self.incumbents)
        room = rulebook.selection.count - len(chosen)
        admissible = {*admitted} - {*without}
        admissions = [each for each in self.reserves if each.asset in admissible][:room]
        ranked |= {each.asset: each for each in admissions}
        chosen |= dict.fromkeys((each.asset for each in admissions), ADMITTED)
        if not chosen:
            return {}, [], ["no asset is eligible"]
        members = sorted((ranked[asset] for asset in chosen), key=_by_rank)
        found, flags = rulebook.weighting.targets(members)
        flags += (f"{each.asset} is not eligible, and was {ADMITTED}" for each in admissions)
        if len(chosen) < rulebook.selection.count:
            flags.insert(0, f"short basket: {len(chosen)} of {rulebook.selection.count} members")
        return chosen, found, flags + self.flags


class Reviewer:
    """Holds a review as of the price book's present instant, and gives a reason for every asset."""

    def __init__(
        self, reference: ReferenceData, plan: Plan, prices: PriceBook, closes: Closes
    ) -> None:
        self._reference = reference
        self._plan = plan
        self._prices = prices
        self._closes = closes
        self._at = prices.now
        self._supplies = Supplies(reference, plan)
        self.screen = Screen(reference, plan, self._at)
        self._inputs = plan.rulebook.weight_inputs
        self._filled: set[str] = set()

    def review(
        self, incumbents: Collection[str], barred: Collection[str]
    ) -> tuple[Review, Ranking]:
        rulebook = self._plan.rulebook
        candidates, reserves, refused = list[Candidate](), list[Candidate](), {}
        for asset in sorted({*self._reference.known_at(self._at), *self._prices.assets()}):
            candidate, failures = (None, [_BARRED]) if asset in barred else self._assess(asset)
            if failures:
                refused[asset] = "; ".join(failures)
            if candidate is not None:
                (reserves if failures else candidates).append(candidate)
        candidates.sort(key=_by_rank)
        filled = self._filled & {each.asset for each in candidates}
        flags = ["market data filled in for closes without a price"] if filled else []
        if rulebook.guards.gross_error_factor:
            held = sorted(self._supplies.guarded & {each.asset for each in candidates})
            flags += (f"the supply of {each} is held at its last good value" for each in held)
        reserves.sort(key=_by_rank)
        ranking = Ranking(self._at, candidates, sorted(incumbents), flags, reserves)
        chosen, found_targets, flags = ranking.choose(
            rulebook, (), self._plan.named(Event.ADMIT, self._at)
        )
        weights = {target.asset: reported(target.weight) for target in found_targets}
        verdicts = [
            Verdict(
                each.asset,
                each.asset in chosen,
                chosen.get(each.asset, "eligible, but the basket is full"),
                rank,
                reported(each.market_cap),
                weights.get(each.asset),
            )
            for rank, each in enumerate(candidates, 1)
        ]
        verdicts += (
            Verdict(asset, True, f"{why}; {ADMITTED}", weight=weights[asset])
            if asset in chosen
            else Verdict(asset, False, why)
            for asset, why in refused.items()
        )
        return Review(rulebook.ticker, self._at, verdicts, self.screen.untested, flags), ranking

    def data_failures(self, asset: str) -> list[str]:
        return self._lacking(asset, self._supplies.circulating(asset, self._at))

    def _lacking(self, asset: str, circulating: Decimal | None) -> list[str]:
        age = self._plan.rulebook.eligibility.max_data_age
        failures = [] if self._prices.is_newer_than(asset, age) else [f"no price in {age}"]
        if circulating is None:
            failures.append(f"no supply in {age}")
        return failures

    def _assess(self, asset: str) -> tuple[Candidate | None, list[str]]:
        """The asset as a candidate, if it has the data to be one, and the criteria it fails."""
        rulebook = self._plan.rulebook
        assert rulebook.selection is not None
        failures = self.screen.tag_failures(asset)
        circulating = self._supplies.circulating(asset, self._at)
        if (missing := self._lacking(asset, circulating)) or circulating is None:
            return None, failures + missing
        basis, rank_by = self._inputs.supply, rulebook.selection.rank_by
        ranked_by = self._supplies.of(rank_by, asset, self._at, circulating)
        supply = self._supplies.of(basis, asset, self._at, circulating)
        if ranked_by is None or supply is None:
            found = {rank_by: ranked_by, basis: supply}
            failures += [f"no {SUPPLY_NAMES[kind]}" for kind in found if found[kind] is None]
        failures += self.screen.history_failures(asset, circulating)
        if ranked_by is None or supply is None:
            return None, failures
        price = self._prices.price(asset)
        candidate = Candidate(
            asset,
            market_cap=price * ranked_by,
            price=self._mean_price(asset) if self._inputs.closes > 1 else price,
            supply=supply,
            held=circulating if basis == "2050" else supply,
        )
        return candidate, failures

    def _mean_price(self, asset: str) -> Decimal:
        """Over those closes at which the asset had a price."""
        prices = [
            price for close in self._last_closes() if (price := self._close_price(asset, close))
        ]
        return total(prices) / len(prices) if prices else self._prices.price(asset)

    def _last_closes(self) -> Iterator[int]:
        schedule = self._plan.schedule
        today = schedule.date_of(self._at)
        days: Iterator[date] = (today - timedelta(back) for back in count())
        if self._inputs.close_days == "business":
            days = schedule.calendar.backward(today)
        closes = (
            close
            for close in map(schedule.close_on, filter(schedule.has_close, days))
            if close <= self._at
        )
        return islice(closes, self._inputs.closes)

    def _close_price(self, asset: str, close: int) -> Decimal | None:
        if price := self._closes.get(close, {}).get(asset):
            return price / self._plan.coins_between(asset, close, self._at)
        # A live index has no prices of its own from before its launch.
        rows = self._reference.history(asset).daily(Field.PRICE, [floor_to(close, DAY)])
        if not rows.values or rows.values[0] <= 0:
            return None
        self._filled.add(asset)
        return rows.values[0] / self._plan.coins_per_old(asset, rows.times[0], self._at)
