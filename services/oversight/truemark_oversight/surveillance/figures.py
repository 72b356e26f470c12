"""Working out and writing the figures in cases."""

from collections.abc import Iterable
from decimal import Context, Decimal
from math import prod

from truemark.engine.decimals import ONE, plain, rounded, trimmed
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Event

_SHOWN = Context(prec=12)


def change(old: Decimal, new: Decimal) -> str:
    return f"{rounded((new / old - 1) * 100, 2):+f}%"


def number(value: Decimal) -> str:
    return plain(trimmed(_SHOWN.plus(value)))


def coins_per_old(timeline: Iterable[TimedDirective], asset: str, then: int, now: int) -> Decimal:
    """What one coin has become through redenominations."""
    directives = (timed.directive for timed in timeline)
    return prod(
        (
            each.ratio or ONE
            for each in directives
            if each.event is Event.REDENOMINATION and each.asset == asset
            if then < each.time <= now
        ),
        start=ONE,
    )
