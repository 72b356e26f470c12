"""Automatic guards, and the terms on which an index is corrected or its rules are changed."""

from decimal import Decimal
from typing import Annotated, Literal

from truemark.engine.decimals import ZERO
from truemark.engine.instants import DAY, Duration
from truemark.engine.section import Section, check_fraction, check_positive, doc, lasting


class Guards(Section, frozen=True, kw_only=True):
    """What the engine does by itself, and reports to oversight."""

    supply_jump: Annotated[
        Decimal | None,
        doc("Hold a supply that moves by more than this until it is released: 0.5 is 50%."),
    ] = None

    def __post_init__(self) -> None:
        check_positive(supply_jump=self.supply_jump)


class CorrectionPolicy(Section, frozen=True, kw_only=True):
    """Which wrong levels are published again."""

    scope: Literal["closes", "ticks"] = "closes"
    threshold: Annotated[Decimal, doc("Only those that are wrong by more than this.")] = ZERO
    deadline: Annotated[Duration | None, doc("Only those that are no older than this.")] = None

    def __post_init__(self) -> None:
        check_fraction(threshold=self.threshold)


class ChangePolicy(Section, frozen=True, kw_only=True):
    """The notice that a change to these rules needs, and how often they are reviewed."""

    material_above: Annotated[
        Decimal, doc("A change is material if it moves the last backtested level by more.")
    ] = Decimal("0.03")
    notice_of_material: Duration = lasting(60 * DAY)
    notice_of_any: Duration = lasting(0)
    review_every: Duration = lasting(365 * DAY)

    def __post_init__(self) -> None:
        check_fraction(material_above=self.material_above)
