"""What the sections of a rulebook share: their base class, common types, and checks."""

import inspect
from decimal import Decimal
from types import UnionType
from typing import Annotated, Any, get_args

from msgspec import UNSET, Meta, Struct, UnsetType, field

from truemark.engine.decimals import is_input_number
from truemark.engine.instants import Duration

Currency = Annotated[str, Meta(pattern=r"^[A-Z]{3}$")]
AssetId = Annotated[str, Meta(pattern=r"^[^\sa-z]{1,40}$")]
Label = Annotated[str, Meta(pattern=r"^[^\sA-Z]{1,64}$")]
Places = Annotated[int, Meta(ge=0, le=30)]
MonthDay = Annotated[str, Meta(pattern=r"^(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$")]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a rulebook. Its fields are the keys, and their order is part of the format.

    A key that a later release adds has the default UNSET. JSON leaves it out, so that a rulebook
    without it keeps its bytes and its hash.
    """


def doc(text: str) -> Meta:
    """Describe a key, for the JSON Schema that editors show."""
    return Meta(description=text)


def lasting(nanoseconds: int) -> Duration:
    """The default of a key that is a duration."""
    return field(default_factory=lambda: Duration(nanoseconds))


def by_name(kinds: UnionType) -> dict[str, Any]:
    """The kinds that a section can be, by the name that a rulebook gives them.

    A kind that leaves out part of its interface is refused here, on import, and not in mid-run.
    """
    for kind in get_args(kinds):
        members = inspect.getmembers_static(kind)
        if missing := [name for name, each in members if getattr(each, "__isabstractmethod__", 0)]:
            raise TypeError(f"{kind.__name__} has to declare {', '.join(missing)}")
    return {kind.__struct_config__.tag: kind for kind in get_args(kinds)}


def require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def check_positive(**values: Decimal | UnsetType | None) -> None:
    for key, value in values.items():
        if value is not None and value is not UNSET:
            require(is_input_number(value) and value > 0, f"{key} must be positive")


def check_fraction(**values: Decimal | None) -> None:
    for key, value in values.items():
        require(
            value is None or (is_input_number(value) and 0 <= value <= 1),
            f"{key} must be between 0 and 1: write 2.5% as 0.025",
        )
