"""The weighting scheme `equal`."""

from collections.abc import Sequence
from typing import Annotated, Literal

from truemark.engine.decimals import ONE
from truemark.engine.results import Target
from truemark.engine.section import doc, require
from truemark.engine.weightings.base import Candidate, Scheme, WeightInputs


class Equal(Scheme, frozen=True, kw_only=True, tag="equal"):
    """The same value of each member, or the same number of coins."""

    of: Annotated[Literal["value", "coins"], doc("What is equal at the rebalance.")] = "value"

    inputs = WeightInputs()

    def check(self, count: int, formula: str) -> None:
        require(self.of != "coins" or formula != "units", "equal coins needs the divisor formula")

    def describe(self) -> str:
        return f"equal {self.of}"

    def targets(self, members: Sequence[Candidate]) -> tuple[list[Target], list[str]]:
        weight = ONE / len(members)
        units = weight if self.of == "coins" else None
        return [Target(member.asset, weight, units) for member in members], []
