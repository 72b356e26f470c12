"""The conditions under which the kernel's answer is the engine's."""

from truemark.readers.declining import DeclinedError, provided

# No number or sum may be longer, which keeps them all well within the engine's precision.
INTEGER_DIGITS = 38
MOST_PLACES = 24


class OutOfOrderError(DeclinedError):
    """A trade belongs to a window that has been written."""


def fits(bound: int) -> None:
    provided(bound < 10**INTEGER_DIGITS, "fewer digits")
