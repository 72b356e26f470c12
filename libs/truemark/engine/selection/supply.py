"""Circulating supply, free float and 2050 supply, each from its best source."""

from decimal import Decimal

from msgspec.structs import astuple

from truemark.engine.decimals import ZERO
from truemark.engine.directives import Event
from truemark.engine.inputs import Emission, Field
from truemark.engine.instants import LATEST
from truemark.engine.plan import Plan
from truemark.engine.selection.emission import issued_by, supply_in_2050
from truemark.engine.selection.reference_data import ReferenceData
from truemark.engine.selection.supply_jumps import SupplyHold
from truemark.engine.step_series import Observation
from truemark.engine.weightings.base import Supply

# In order of priority.
SOURCES = (
    Field.SUPPLY,
    Field.UTXO_SUPPLY,
    Field.ISSUED_SUPPLY,
    Field.BLOCK_HEIGHT,
    Field.VENDOR_SUPPLY,
)
FIELDS = frozenset({*SOURCES, Field.FREE_FLOAT, Field.FLOAT_DEDUCTION})


class Supplies:
    """Looks up an asset's supply, from the best source that has one.

    Every amount is in the coins of the instant asked for, whatever has been redenominated since.
    """

    def __init__(self, reference: ReferenceData, plan: Plan) -> None:
        self._reference = reference
        self._plan = plan
        self._max_age = plan.rulebook.eligibility.max_data_age
        # The assets for which a look-up has given a supply that a guard holds.
        self.guarded: set[str] = set()

    def of(self, kind: Supply, asset: str, at: int, circulating: Decimal) -> Decimal | None:
        if kind == "circulating":
            return circulating
        amount = self._in_2050(asset, at) if kind == "2050" else self._float(asset, at, circulating)
        return amount if amount is not None and amount > ZERO else None

    def circulating(self, asset: str, at: int) -> Decimal | None:
        """From the first source that is fresh enough for a review."""
        return self._held(asset, at) or self._first_since(asset, at, at - self._max_age)

    def last_known(self, asset: str, at: int) -> Decimal | None:
        """The same, but with age counted from the newest source, so that it never lapses."""
        return self._held(asset, at) or self.reported(asset, at)

    def reported(self, asset: str, at: int) -> Decimal | None:
        """What the sources say, but for gross errors, whatever else holds the supply."""
        newest = max((row[0] for _, row in self._sources(asset, at)), default=None)
        return None if newest is None else self._first_since(asset, at, newest - self._max_age)

    def daily(self, asset: str, midnights: list[int]) -> dict[int, Decimal]:
        """Per midnight, in that day's own coins."""
        history, samples = self._reference.history(asset), {}
        for source in reversed(SOURCES):
            rows, has_jumps = history.daily(source, midnights), source in history.jumps
            for midnight, time, value in zip(*astuple(rows), strict=True):
                good = has_jumps and self._good(asset, source, (time, value), midnight)
                if coins := self._coins(asset, source, good[1] if good else value):
                    samples[midnight] = coins
        return samples

    def _held(self, asset: str, at: int) -> Decimal | None:
        """By a directive, or else by the rulebook's guard."""
        hold = self._plan.in_force(Event.HOLD_SUPPLY, at, asset)
        if hold is not None and hold.amount is not None:
            return self._today(asset, (hold.time, hold.amount), at)
        if guarded := self._reference.held.get(asset):
            self.guarded.add(asset)
            return guarded[1] * self._plan.coins_between(asset, guarded[0], at)
        return None

    def _first_since(self, asset: str, at: int, oldest: int) -> Decimal | None:
        for source, row in self._sources(asset, at):
            if row[0] > oldest:
                time, value = self._guarded(asset, source, row, at)
                return self._today(asset, (time, self._coins(asset, source, value) or value), at)
        return None

    def _sources(self, asset: str, at: int) -> list[tuple[Field, Observation]]:
        fields, found = self._reference.history(asset).fields, []
        for source in SOURCES:
            row = fields[source].at(at) if source in fields else None
            if row and self._coins(asset, source, row[1]):
                found.append((source, row))
        return found

    def _guarded(self, asset: str, source: Field, row: Observation, at: int) -> Observation:
        if good := self._good(asset, source, row, at):
            self.guarded.add(asset)
        return good or row

    def _good(self, asset: str, source: Field, row: Observation, at: int) -> Observation | None:
        """The last good observation, if `row` is a gross error."""
        factor = self._plan.rulebook.guards.gross_error_factor
        if factor and (jumps := self._reference.history(asset).jumps.get(source)):
            return SupplyHold(self._plan, asset, factor).good(jumps, row, at)
        return None

    def _coins(self, asset: str, source: Field, value: Decimal) -> Decimal | None:
        if source is Field.BLOCK_HEIGHT:
            emission = self._emission(asset)
            value = issued_by(emission, int(value)) if emission else ZERO
        return value if value > ZERO else None

    def _float(self, asset: str, at: int, circulating: Decimal) -> Decimal:
        history = self._reference.history(asset)
        if stated := history.at(Field.FREE_FLOAT, at):
            return self._today(asset, self._guarded(asset, Field.FREE_FLOAT, stated, at), at)
        deduction = history.at(Field.FLOAT_DEDUCTION, at)
        return circulating - (self._today(asset, deduction, at) if deduction else ZERO)

    def _in_2050(self, asset: str, at: int) -> Decimal | None:
        history = self._reference.history(asset)
        if stated := history.at(Field.SUPPLY_2050, at):
            return self._today(asset, self._guarded(asset, Field.SUPPLY_2050, stated, at), at)
        if (emission := self._emission(asset)) is None:
            return None
        row = history.at(Field.BLOCK_HEIGHT, at)
        seen, height = self._guarded(asset, Field.BLOCK_HEIGHT, row, at) if row else (LATEST, None)
        return supply_in_2050(emission, None if height is None else int(height), seen)

    def _emission(self, asset: str) -> Emission | None:
        entry = self._reference.register.get(asset)
        return entry.emission if entry else None

    def _today(self, asset: str, row: Observation, at: int) -> Decimal:
        return row[1] * self._plan.coins_per_old(asset, row[0], at)
