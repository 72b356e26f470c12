"""The weighting scheme `capitalisation`."""

from collections.abc import Sequence
from decimal import MAX_PREC, Decimal, localcontext
from fractions import Fraction
from typing import Annotated, Literal

from msgspec import Meta

from truemark.engine.decimals import from_fraction, percent, rounded_unless_lost, total
from truemark.engine.results import Target
from truemark.engine.section import Places, check_fraction, check_positive, doc, require
from truemark.engine.weightings.base import (
    SUPPLY_NAMES,
    Candidate,
    Scheme,
    Supply,
    WeightInputs,
    Weights,
    shares,
)


class Capitalisation(Scheme, frozen=True, kw_only=True, tag="capitalisation"):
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

    @property
    def inputs(self) -> WeightInputs:
        return WeightInputs(self.supply, self.mean_of_closes, self.close_days)

    @property
    def holds_whole_supply(self) -> bool:
        return self.supply != "2050" and self == Capitalisation(supply=self.supply)

    def check(self, count: int, formula: str) -> None:
        cap, floor = self.cap or 1, self.floor or 0
        require(cap * count >= 1, f"{count} members cannot all be within weighting.cap")
        require(floor * count <= 1, f"{count} members cannot all reach weighting.floor")

    def describe(self) -> str:
        price = f"the mean of {self.mean_of_closes} closes" if self.mean_of_closes > 1 else "price"
        limits = (("cap", self.cap), ("floor", self.floor))
        return f"{price} × {SUPPLY_NAMES[self.supply]}" + "".join(
            f"; {name} {percent(value)}" for name, value in limits if value is not None
        )

    def targets(self, members: Sequence[Candidate]) -> tuple[list[Target], list[str]]:
        if self.cap is None and self.floor is None and all(m.held == m.supply for m in members):
            # Every capping factor is 1, and each weight is a single division.
            with localcontext(prec=MAX_PREC):
                values = {m.asset: m.price * m.supply for m in members}
                whole = total(values.values())
            return [Target(m.asset, values[m.asset] / whole, m.held) for m in members], []
        flags, cap = [], Fraction(self.cap or 1)
        if cap * len(members) < 1:
            cap = Fraction(1, len(members))
            flags.append(f"the cap of {self.cap:%} is impossible, and became 1/{len(members)}")
        weights = cap_and_floor(
            shares({m.asset: Fraction(m.price) * Fraction(m.supply) for m in members}),
            cap,
            Fraction(self.floor or 0),
            capped_pay_for_floor=self.capped_pay_for_floor,
        )
        factors = self._capping_factors(weights, members)
        return [
            Target(m.asset, from_fraction(weights[m.asset]), m.held * factors[m.asset])
            for m in members
        ], flags

    def _capping_factors(
        self, weights: Weights, members: Sequence[Candidate]
    ) -> dict[str, Decimal]:
        """The factors that make those weights hold at the review's prices. The largest is 1."""
        found = {
            m.asset: weights[m.asset] / (Fraction(m.price) * Fraction(m.held)) for m in members
        }
        largest = max(found.values())
        return {
            asset: rounded_unless_lost(from_fraction(factor / largest), self.factor_places)
            for asset, factor in found.items()
        }


def cap_and_floor(
    weights: Weights, cap: Fraction, floor: Fraction, *, capped_pay_for_floor: bool = True
) -> Weights:
    """Cap, with the excess spread pro rata, repeatedly. Then floor, taken pro rata, repeatedly."""
    capped: Weights = {}
    while over := [asset for asset, weight in weights.items() if weight > cap]:
        capped |= dict.fromkeys(over, cap)
        weights = _pinned(weights, capped)
    floored: Weights = {}
    while under := [asset for asset, weight in weights.items() if weight < floor]:
        floored |= dict.fromkeys(under, floor)
        # Where the others cannot pay for the floor alone, the capped have to.
        can_spare = len(capped) * cap + (len(weights) - len(capped)) * floor <= 1
        spared = capped if can_spare and not capped_pay_for_floor else {}
        weights = _pinned(weights, spared | floored)
    return weights


def _pinned(weights: Weights, pins: Weights) -> Weights:
    """Set some weights, and scale the others to what is left."""
    left = 1 - sum(pins.values())
    free = shares({asset: weight for asset, weight in weights.items() if asset not in pins})
    return {asset: pins[asset] if asset in pins else free[asset] * left for asset in weights}
