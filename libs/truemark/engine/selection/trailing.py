"""Trailing statistics: one sample for each of the last n midnights UTC, or zero."""

from decimal import Decimal
from functools import lru_cache, partial

from msgspec.structs import astuple

from truemark.engine.decimals import ZERO, total
from truemark.engine.inputs import Field
from truemark.engine.instants import DAY, floor_to
from truemark.engine.plan import Plan
from truemark.engine.selection.reference_data import ReferenceData
from truemark.engine.selection.supply import Supplies
from truemark.engine.step_series import DailySamples

# The midnights that have a sample, and those samples.
Samples = tuple[list[int], list[Decimal]]


class Trailing:
    """Takes the daily samples of volume, market cap and venues that one review's criteria read."""

    def __init__(self, reference: ReferenceData, plan: Plan, at: int) -> None:
        self._reference = reference
        self._plan = plan
        self._at = at
        self._supplies = Supplies(reference, plan)
        method = plan.series_at(at).method
        self._has_venues = method.has_venues
        self._roster = method.roster(at)
        self.midnights = midnights = partial(_midnights, floor_to(at, DAY))

        # One asset's criteria read the same samples.
        @lru_cache(maxsize=4)
        def daily(asset: str, name: Field, days: int) -> DailySamples:
            return reference.history(asset).daily(name, midnights(days))

        self._daily = daily

    def is_selected(self, venue: str) -> bool:
        return self._roster is None or venue in self._roster

    def volumes(self, asset: str, days: int) -> Samples:
        rows = self._daily(asset, Field.VOLUME_24H, days)
        return rows.midnights, rows.values

    def market_caps(self, asset: str, days: int) -> Samples:
        rows = self._daily(asset, Field.PRICE, days)
        prices = dict(zip(rows.midnights, rows.values, strict=True))
        supplies = self._supplies.daily(asset, self.midnights(days))
        caps = {day: prices[day] * supply for day, supply in supplies.items() if day in prices}
        return list(caps), list(caps.values())

    def coins_traded(self, asset: str, days: int) -> Samples:
        """Volume over price, in today's coins."""
        volumes = self._daily(asset, Field.VOLUME_24H, days)
        prices = self._daily(asset, Field.PRICE, days)
        volume = dict(zip(volumes.midnights, volumes.values, strict=True))
        coins = {
            day: volume[day] / price * self._plan.coins_per_old(asset, observed, self._at)
            for day, observed, price in zip(*astuple(prices), strict=True)
            if day in volume and price > 0
        }
        return list(coins), list(coins.values())

    def venue_coins(self, asset: str, days: int) -> dict[int, dict[str, Decimal]]:
        """Coins traded on each venue. A vendor-priced index has no venues to judge."""
        if not self._has_venues or not (turnover := self._reference.history(asset).turnover):
            return {}
        return {
            day: {
                venue: coins * self._plan.coins_per_old(asset, day - 1, self._at)
                for venue, coins in turnover[day].items()
            }
            for day in self.midnights(days)
            if day in turnover
        }

    def fewest_venues(self, asset: str, days: int) -> Decimal:
        coins = self.venue_coins(asset, days)
        counts = (sum(map(self.is_selected, coins.get(day, ()))) for day in self.midnights(days))
        return Decimal(min(counts))

    def venue_shares(self, asset: str, days: int) -> list[Decimal]:
        """Each selected venue's share of all volume: the vendor's, or the trades' if more."""
        by_venue: dict[str, Decimal] = {}
        for venues in self.venue_coins(asset, days).values():
            for venue, coins in venues.items():
                by_venue[venue] = by_venue.get(venue, ZERO) + coins
        everywhere = max(total(by_venue.values()), total(self.coins_traded(asset, days)[1]))
        return [coins / everywhere for venue, coins in by_venue.items() if self.is_selected(venue)]


@lru_cache(maxsize=16)
def _midnights(last: int, days: int) -> list[int]:
    return list(range(last - (days - 1) * DAY, last + 1, DAY))
