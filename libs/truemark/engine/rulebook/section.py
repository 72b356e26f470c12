"""What all parts of a rulebook share."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct

from truemark.engine.decimals import is_input_number

Currency = Annotated[str, Meta(pattern=r"^[A-Z]{3}$")]
AssetId = Annotated[str, Meta(pattern=r"^[^\sa-z]{1,40}$")]
Label = Annotated[str, Meta(pattern=r"^[^\sA-Z]{1,64}$")]
Places = Annotated[int, Meta(ge=0, le=30)]
MonthDay = Annotated[str, Meta(pattern=r"^(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$")]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a rulebook."""


def doc(text: str) -> Meta:
    """Describe a key, for the JSON Schema that editors show."""
    return Meta(description=text)


def require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def check_positive(**values: Decimal | None) -> None:
    for key, value in values.items():
        require(value is None or (is_input_number(value) and value > 0), f"{key} must be positive")


def check_fraction(**values: Decimal | None) -> None:
    for key, value in values.items():
        require(
            value is None or (is_input_number(value) and 0 <= value <= 1),
            f"{key} must be between 0 and 1: write 2.5% as 0.025",
        )
