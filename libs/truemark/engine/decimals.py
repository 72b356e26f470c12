"""Exact decimal arithmetic: the working precision, rounding, and plain spelling."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import MAX_PREC, ROUND_HALF_UP, Context, Decimal, localcontext
from fractions import Fraction
from functools import cache, wraps
from typing import ParamSpec, TypeVar

ZERO = Decimal(0)
ONE = Decimal(1)

PRICE_PLACES = 18
# An input has at most this many digits on either side of the point.
MAX_INPUT_DIGITS = 30

_WORKING = Context(prec=100, rounding=ROUND_HALF_UP)
# A quotient such as 1/3 is cut at the working precision, so an exact tie can come out a hair
# below one half. Dropping the last 20 digits before rounding puts it back.
_SETTLED = Context(prec=80, rounding=ROUND_HALF_UP)
_REPORTED = Context(prec=38, rounding=ROUND_HALF_UP)
_UNBOUNDED = Context(prec=MAX_PREC)

_P = ParamSpec("_P")
_R = TypeVar("_R")


def exact(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run at the engine's precision, whatever decimal context the caller has."""

    @wraps(function)
    def in_working_context(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with localcontext(_WORKING):
            return function(*args, **kwargs)

    return in_working_context


@cache
def _quantum(places: int) -> Decimal:
    return Decimal((0, (1,), -places))


def rounded(value: Decimal, places: int | None) -> Decimal:
    """Round halves up. With no `places`, the rule does not round."""
    if places is None:
        return value
    if value.adjusted() + places >= _SETTLED.prec:
        # Too large to have a digit in that place, which `quantize` would refuse.
        return settled(value)
    return _WORKING.quantize(_SETTLED.plus(value), _quantum(places))


def rounded_unless_lost(value: Decimal, places: int | None) -> Decimal:
    """A divisor, a factor or a holding that would round to nothing stays as it is."""
    return rounded(value, places) or value


def settled(value: Decimal) -> Decimal:
    """Drop the error that divisions leave in the last digits, before a value is compared."""
    return _SETTLED.plus(value)


def reported(value: Decimal) -> Decimal:
    """An unrounded working figure as it is shown: 38 significant digits, no trailing zeros."""
    return _UNBOUNDED.add(_REPORTED.normalize(value), ZERO)


def trimmed(value: Decimal) -> Decimal:
    """The one spelling of a number: no trailing zeros after the point, and no exponent."""
    # Adding zero writes 1E+2 out as 100.
    return _UNBOUNDED.add(_WORKING.normalize(value), ZERO)


def all_rounded(values: list[Decimal], places: int) -> list[Decimal]:
    """Input numbers, each with at most so many places."""
    if _most_places(values) <= places:
        return values
    return [trimmed(rounded(value, places)) for value in values]


def plain(value: Decimal) -> str:
    """Spell a number without an exponent. `str` is the faster, and mostly has none."""
    text = str(value)
    return format(value, "f") if "E" in text or "e" in text else text


def all_plain(values: Sequence[Decimal]) -> list[str]:
    texts = list(map(str, values))
    return list(map(plain, values)) if "e" in "".join(texts).lower() else texts


def from_fraction(value: Fraction) -> Decimal:
    return _WORKING.divide(Decimal(value.numerator), Decimal(value.denominator))


def total(values: Iterable[Decimal]) -> Decimal:
    return sum(values, ZERO)


def factor_between(one: Decimal, other: Decimal) -> Decimal:
    """The larger of two positive numbers over the smaller."""
    return settled(max(one, other) / min(one, other))


def are_positive(values: Sequence[Decimal]) -> bool:
    """Quicker than a comparison for each, which looks up the context."""
    return all(values) and not any(map(Decimal.is_signed, values))


def are_input_numbers(values: Sequence[Decimal]) -> bool:
    with suppress(ArithmeticError):
        if _most_places(values) <= MAX_INPUT_DIGITS:
            limit = ONE.scaleb(MAX_INPUT_DIGITS)
            return -limit < min(values, default=ZERO) and max(values, default=ZERO) < limit
    return all(map(is_input_number, values))


@exact
def _most_places(values: Iterable[Decimal]) -> int:
    """A sum has the places of its finest term, so one sum can clear a whole column."""
    finest = total(values).as_tuple().exponent
    return -finest if isinstance(finest, int) else MAX_PREC


def is_input_number(value: Decimal) -> bool:
    """Whether a number is finite and short enough for the working precision."""
    return (
        value.is_finite()
        and -MAX_INPUT_DIGITS <= value.adjusted() < MAX_INPUT_DIGITS
        and _WORKING.quantize(value, _quantum(MAX_INPUT_DIGITS)) == value
    )


def percent(fraction: Decimal) -> str:
    """With every digit that it has: 0.025 is `2.5%`."""
    return f"{plain(trimmed(fraction * 100))}%"
