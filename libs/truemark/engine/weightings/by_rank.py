"""The weighting scheme `by-rank`."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Annotated

from truemark.engine.decimals import from_fraction, percent, total
from truemark.engine.results import Target
from truemark.engine.section import check_positive, doc, require
from truemark.engine.weightings.base import Candidate, Scheme, WeightInputs, shares


class ByRank(Scheme, frozen=True, kw_only=True, tag="by-rank"):
    """A set weight for each rank. A short basket's weights are scaled up to 100%."""

    weights: Annotated[tuple[Decimal, ...], doc("The weight of each member, largest first.")]

    inputs = WeightInputs()

    def __post_init__(self) -> None:
        for weight in self.weights:
            check_positive(weights=weight)
        require(total(self.weights) == 1, f"weights sum to {total(self.weights)}, not 1")

    def check(self, count: int, formula: str) -> None:
        require(len(self.weights) == count, f"weighting.weights needs {count} entries")

    def describe(self) -> str:
        return f"by rank: {', '.join(map(percent, self.weights))}"

    def targets(self, members: Sequence[Candidate]) -> tuple[list[Target], list[str]]:
        given = zip(members, self.weights, strict=False)
        weights = shares({member.asset: Fraction(weight) for member, weight in given})
        return [Target(asset, from_fraction(weight)) for asset, weight in weights.items()], []
