"""The four level formulas, and the state from which a running index is taken over."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from truemark.engine.decimals import ZERO, is_input_number
from truemark.engine.section import (
    AssetId,
    Places,
    Section,
    check_fraction,
    check_positive,
    doc,
    require,
)


class LevelRule(Section, frozen=True, kw_only=True, tag_field="formula"):
    """How a level is calculated. Its fields are the keys of a rulebook's `[level]` table."""

    base_date: Annotated[date | None, doc("The date of the first close.")] = None
    places: Annotated[Places, doc("The places of a published level.")] = 2

    def __post_init__(self) -> None:
        require(
            self.base_date is None or 1980 <= self.base_date.year < 2190,
            "base_date must be in the years 1980 to 2189",
        )

    @property
    def name(self) -> str:
        return str(self.__struct_config__.tag)


class Fixing(LevelRule, frozen=True, kw_only=True, tag="fixing"):
    """The price of one asset."""

    asset: AssetId


class BasketFormula(LevelRule, frozen=True, kw_only=True):
    """A formula for a basket, which starts at `base_level` on the base date."""

    base_level: Decimal = Decimal(100)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.base_date, "a basket needs base_date")
        check_positive(base_level=self.base_level)


class Divisor(BasketFormula, frozen=True, kw_only=True, tag="divisor"):
    """Level = Σ units × price × fx / divisor."""

    yearly_fee: Annotated[Decimal, doc("A 365th is taken at each close.")] = ZERO
    fee_step: Annotated[
        Literal["multiply", "divide"],
        doc("The divisor is multiplied by 1 + fee/365, or divided by 1 − fee/365."),
    ] = "multiply"
    divisor_places: Places | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction(yearly_fee=self.yearly_fee)


class Units(BasketFormula, frozen=True, kw_only=True, tag="units"):
    """Level = Σ units × price × fx − adjustment."""

    trading_fee: Annotated[Decimal, doc("The fraction of all value bought and sold.")] = ZERO
    unit_places: Places | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction(trading_fee=self.trading_fee)
        require(self.trading_fee < Decimal("0.5"), "trading_fee must be under 0.5")


class Chained(BasketFormula, frozen=True, kw_only=True, tag="chained"):
    """Each tick's level is the last one times the basket's return, less the fee."""

    yearly_fee: Annotated[Decimal, doc("Taken at each tick, over a 365-day year.")] = ZERO

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction(yearly_fee=self.yearly_fee)


LevelFormula = Fixing | Divisor | Units | Chained


class Takeover(Section, frozen=True, kw_only=True):
    """A running index's state, to carry on from in place of a fresh start."""

    as_of: Annotated[datetime, Meta(tz=True), doc("The state includes all that happened then.")]
    units: Annotated[dict[AssetId, Decimal], Meta(min_length=1)]
    divisor: Annotated[Decimal | None, doc("For the divisor formula.")] = None
    adjustment: Annotated[Decimal, doc("For the units formula.")] = ZERO
    level: Annotated[Decimal | None, doc("For the chained formula: unrounded.")] = None
    prices: Annotated[dict[AssetId, Decimal] | None, doc("For the chained formula.")] = None

    def __post_init__(self) -> None:
        require(1980 <= self.as_of.year < 2190, "as_of must be in the years 1980 to 2189")
        require(is_input_number(self.adjustment), "adjustment must be an ordinary number")
        check_positive(divisor=self.divisor, level=self.level)
        for key, table in (("units", self.units), ("prices", self.prices or {})):
            check_positive(**{f"{key}.{asset}": value for asset, value in table.items()})
