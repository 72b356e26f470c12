"""What makes a line plain."""

import re
from datetime import date

from truemark.engine.decimals import MAX_INPUT_DIGITS
from truemark.engine.instants import HOUR, MINUTE, SECOND, midnight
from truemark.formats.declining import DeclinedError, provided

# A line's shape has a 0 for each digit. A file has few shapes, so they are quick to check.
_SHAPES = bytes.maketrans(b"123456789", b"0" * 9)
ASSET = rb"[A-Z0][A-Z0_]{0,39}"
NUMBER = rb"0{1,%d}(?:\.0{1,%d})?" % (MAX_INPUT_DIGITS, MAX_INPUT_DIGITS)

_DATE = re.compile(r"(?:19[7-9]\d|2[01]\d\d)-\d\d-\d\d")
_CLOCK = re.compile(r"([01]\d|2[0-3]):([0-5]\d):([0-5]\d)Z")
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


def day(text: str) -> date:
    provided(_DATE.fullmatch(text), "dates such as 2024-01-31")
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise DeclinedError("needs dates that exist") from None


def instant(text: str) -> int:
    """Of 2024-01-31 or 2024-01-31T12:00:00Z."""
    dated, mark, clock = text.partition("T")
    start = midnight(day(dated))
    if not mark:
        return start
    if not (match := _CLOCK.fullmatch(clock)):
        raise DeclinedError("needs whole seconds in UTC")
    return start + int(match[1]) * HOUR + int(match[2]) * MINUTE + int(match[3]) * SECOND
