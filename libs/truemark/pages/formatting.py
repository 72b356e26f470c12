"""How figures and times are written. Decimals round as the caller's context does."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal

from truemark.engine.instants import SECOND, zone

NONE = "\N{EN DASH}"


def fixed(value: Decimal | None, places: int) -> str:
    return NONE if value is None else f"{value:z,.{places}f}".replace("-", "−")


def percent(fraction: Decimal | None) -> str:
    return NONE if fraction is None else f"{fraction:z,.2%}".replace("-", "−")


def change(fraction: Decimal | None, places: int = 2) -> str:
    return NONE if fraction is None else f"{fraction:+z,.{places}%}".replace("-", "−")


def significant(value: Decimal | None, digits: int = 8) -> str:
    """For prices and sizes, which span twenty powers of ten. Whole digits are never dropped."""
    if value is None:
        return NONE
    places = digits - 1 - value.adjusted()
    return f"{value:,.{places}f}".rstrip("0").rstrip(".") if places > 0 else f"{value:,.0f}"


def aligned(values: Sequence[Decimal | None], digits: int) -> list[str]:
    """A column with the places that its longest figure needs, so that the points line up."""
    places = max((len(significant(each, digits).partition(".")[2]) for each in values), default=0)
    return [fixed(each, places) for each in values]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    return ", ".join(names) or NONE


class TimeFormat:
    """Instants on an index's own civil clock."""

    def __init__(self, timezone: str) -> None:
        self.timezone = timezone
        self._zone = zone(timezone)

    def local(self, instant: int) -> datetime:
        return datetime.fromtimestamp(instant // SECOND, self._zone)

    def moment(self, instant: int) -> str:
        local = self.local(instant)
        return f"{local.date()} {local.time().isoformat('seconds' if local.second else 'minutes')}"

    def day(self, instant: int) -> str:
        return self.date(instant).isoformat()

    def date(self, instant: int) -> date:
        return self.local(instant).date()
