"""What all of surveillance's checks share: the thresholds, and how a case writes its figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from math import prod
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import asdict

from truemark.engine.decimals import ONE, plain, rounded, trimmed
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Event
from truemark.engine.instants import SECOND
from truemark.settings import variable
from truemark_oversight.surveillance.episodes import Episodes

Count = Annotated[int, Meta(ge=1, le=604_800)]

_SHOWN = Context(prec=12)


class Thresholds(Struct, frozen=True, kw_only=True):
    """When a finding opens a case. Each is a `TRUEMARK_WATCH_*` variable, and 0.05 is 5%."""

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


@dataclass
class Checks:
    """A group of checks. Each reports to the same episodes, and goes by the same thresholds."""

    _episodes: Episodes
    _limits: Thresholds
    _timeline: Sequence[TimedDirective]

    def _coins_per_old(self, asset: str, then: int, now: int) -> Decimal:
        """What one coin has become through redenominations."""
        directives = (timed.directive for timed in self._timeline)
        ratios = (
            each.ratio or ONE
            for each in directives
            if each.event is Event.REDENOMINATION
            and each.asset == asset
            and then < each.time <= now
        )
        return prod(ratios, start=ONE)


def change(old: Decimal, new: Decimal) -> str:
    return f"{rounded((new / old - 1) * 100, 2):+f}%"


def number(value: Decimal) -> str:
    return plain(trimmed(_SHOWN.plus(value)))
