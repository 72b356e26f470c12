"""What makes a line plain."""

import re
from collections.abc import Sequence
from datetime import date

from truemark.engine.decimals import MAX_INPUT_DIGITS
from truemark.engine.instants import EARLIEST, HOUR, LATEST, MINUTE, SECOND, midnight
from truemark.readers.declining import DeclinedError, provided

# A line's shape has a 0 for each digit. A file has few shapes, so they are quick to check.
_SHAPES = bytes.maketrans(b"123456789", b"0" * 9)
ASSET = rb"[A-Z0][A-Z0_]{0,39}"
NUMBER = rb"0{1,%d}(?:\.0{1,%d})?" % (MAX_INPUT_DIGITS, MAX_INPUT_DIGITS)

_TIME = re.compile(r"(\d{4}-\d\d-\d\d)(?:T([01]\d|2[0-3]):([0-5]\d):([0-5]\d)Z)?")
_ZERO_LED = re.compile(rb",0(?=\d|(?:\.0+)?(?![\d.]))")


class Shapes:
    """Checks blocks of lines, or of cells, against a pattern for their shapes."""

    def __init__(self, pattern: bytes, between: bytes = b"\n") -> None:
        self._fits = re.compile(pattern).fullmatch
        self._between = between
        self._seen: set[bytes] = set()

    def check(self, block: bytes) -> None:
        shapes = set(block.translate(_SHAPES).split(self._between)) - self._seen
        provided(all(map(self._fits, shapes)), "plain cells, and one for each column")
        self._seen |= shapes


def columns_with_zero(block: bytes) -> set[int]:
    """By place, after the first. A number with a leading zero is declined."""
    found = set()
    for match in _ZERO_LED.finditer(block):
        at = match.end()
        provided(not block[at : at + 1].isdigit(), "no leading zeros")
        found.add(block.count(b",", block.rfind(b"\n", 0, at) + 1, at))
    return found


def days(texts: Sequence[str]) -> list[date]:
    """Each has the shape of a date."""
    try:
        found = list(map(date.fromisoformat, texts))
    except ValueError:
        raise DeclinedError("needs dates that exist") from None
    provided(midnight(min(found)) >= EARLIEST and midnight(max(found)) < LATEST, "1970 to 2199")
    return found


def instant(text: str) -> int:
    """Of 2024-01-31 or 2024-01-31T12:00:00Z."""
    if not (match := _TIME.fullmatch(text)):
        raise DeclinedError("needs dates, or whole seconds in UTC")
    hours, minutes, seconds = map(int, match.groups("0")[1:])
    return midnight(days([match[1]])[0]) + hours * HOUR + minutes * MINUTE + seconds * SECOND
