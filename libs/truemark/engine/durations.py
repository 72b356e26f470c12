"""Spans of time as rulebooks spell them."""

import re
from functools import lru_cache

from truemark.engine.instants import DAY, HOUR, MINUTE, SECOND

PATTERN = r"^(\d{1,6})(s|m|h|d)$"
_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}


class Duration(int):
    """Nanoseconds, written as `20s`, `5m`, `26h` or `365d`."""

    @classmethod
    def parse(cls, text: object) -> "Duration":
        match = re.match(PATTERN, text) if isinstance(text, str) else None
        if match is None:
            raise ValueError(f'{text!r} is not a duration; write one like "20s", "5m" or "365d"')
        return cls(int(match[1]) * _UNITS[match[2]])

    def __str__(self) -> str:
        return _spelled(self)


# A review words the same limit for every asset that fails it.
@lru_cache
def _spelled(length: int) -> str:
    unit = next(unit for unit, size in _UNITS.items() if length % size == 0)
    return f"{length // _UNITS[unit]}{unit}"
