"""Instants as integer nanoseconds since the epoch, UTC, and the spans and durations between."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from importlib import resources
from io import BytesIO
from zoneinfo import ZoneInfo

from msgspec import Struct

MILLISECOND = 1_000_000
SECOND = 1000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# Every input lies between these: 1970 and 2200.
EARLIEST = 0
LATEST = 84_006 * DAY
BEFORE_TIME = EARLIEST - 1

DURATION_PATTERN = r"^(\d{1,6})(s|m|h|d)$"
_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = _EPOCH.replace(tzinfo=None)
_MICROSECOND = timedelta(microseconds=1)


@cache
def installed_zone(name: str) -> bytes:
    """An IANA zone's TZif file. It is the `tzdata` package's, and never the host's own."""
    tables = resources.files("tzdata")
    if name not in tables.joinpath("zones").read_text(encoding="ascii").split():
        raise ValueError(f"unknown time zone {name!r}; use an IANA name such as 'Europe/Berlin'")
    return tables.joinpath("zoneinfo").joinpath(name).read_bytes()


@cache
def zone(name: str, table: bytes = b"") -> ZoneInfo:
    """From a TZif file, which is by default the installed one."""
    return ZoneInfo.from_file(BytesIO(table or installed_zone(name)), key=name)


def from_datetime(moment: datetime) -> int:
    since = moment - _EPOCH
    return since.days * DAY + since.seconds * SECOND + since.microseconds * 1000


def to_datetime(instant: int) -> datetime:
    return _EPOCH + instant // 1000 * _MICROSECOND


def local_instant(day: date, at: time, timezone: str) -> int:
    """The instant of a civil clock time. One that occurs twice is taken the first time."""
    return from_datetime(datetime.combine(day, at, zone(timezone)))


def local_date(instant: int, timezone: str = "UTC") -> date:
    return to_datetime(instant).astimezone(zone(timezone)).date()


def midnight(day: date) -> int:
    return (day - _EPOCH.date()).days * DAY


def floor_to(instant: int, interval: int) -> int:
    return instant - instant % interval


def ceil_to(instant: int, interval: int) -> int:
    return instant + -instant % interval


def grid(after: int, until: int, interval: int) -> range:
    """The multiples of `interval` in (after, until]."""
    return range(floor_to(after, interval) + interval, until + 1, interval)


def rfc3339(instant: int) -> str:
    seconds, rest = divmod(instant, SECOND)
    fraction = f".{rest:09d}".rstrip("0") if rest else ""
    return f"{(_NAIVE_EPOCH + timedelta(0, seconds)).isoformat()}{fraction}Z"


class Span(Struct, frozen=True):
    """The instants in (after, until]."""

    after: int
    until: int

    def __contains__(self, instant: int) -> bool:
        return self.after < instant <= self.until


class Duration(int):
    """Nanoseconds, written as `20s`, `5m`, `26h` or `365d`."""

    @classmethod
    def parse(cls, text: object) -> "Duration":
        match = re.match(DURATION_PATTERN, text) if isinstance(text, str) else None
        if match is None:
            raise ValueError(f'{text!r} is not a duration; write one like "20s", "5m" or "365d"')
        return cls(int(match[1]) * _UNITS[match[2]])

    def __str__(self) -> str:
        unit = next(unit for unit, size in _UNITS.items() if self % size == 0)
        return f"{self // _UNITS[unit]}{unit}"
