"""When surveillance opens a case. Each is a `TRUEMARK_WATCH_*` variable; 0.05 is 5%."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import asdict

from truemark.engine.instants import SECOND
from truemark.settings import variable

Count = Annotated[int, Meta(ge=1, le=604_800)]


class Thresholds(Struct, frozen=True, kw_only=True):
    """How large a finding must be, and how long it must last, to open a case."""

    watch_deviation: Decimal = Decimal("0.07")
    watch_jump: Decimal = Decimal("0.05")
    watch_min_venues: Count = 2
    watch_silent_minutes: Count = 15
    watch_frozen_minutes: Count = 15
    # How far the other venues must move for an unchanged price to be frozen.
    watch_frozen_move: Decimal = Decimal("0.01")
    watch_supply_jump: Decimal = Decimal("0.5")
    watch_vendor_gap: Decimal = Decimal("0.05")
    watch_tick_move: Decimal = Decimal("0.05")
    watch_close_move: Decimal = Decimal("0.2")
    watch_late_seconds: Count = 60
    # How long a deviation, or a lack of venues, must last.
    watch_lasting_seconds: Count = 300
    # What comes back within this time is the same incident.
    watch_calm_seconds: Count = 3600

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if isinstance(value, Decimal) and not (value.is_finite() and 0 < value < 1000):
                raise ValueError(f"{variable(name)} must be a positive fraction: 0.05 is 5%")

    @property
    def lasting(self) -> int:
        return self.watch_lasting_seconds * SECOND

    @property
    def calm(self) -> int:
        return self.watch_calm_seconds * SECOND
