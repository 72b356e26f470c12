"""Outside JSON, read exactly."""

from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, TypeVar

import msgspec

# A time with no zone is refused.
Moment = Annotated[datetime, msgspec.Meta(tz=True)]

_T = TypeVar("_T")


def decode_json(raw: bytes | msgspec.Raw, shape: type[_T]) -> _T:
    """Decode without making a float. Raises `msgspec.DecodeError` if `raw` does not fit."""
    try:
        decoded: _T = _decoder(shape).decode(raw)  # type: ignore[arg-type]
    except (UnicodeError, RecursionError, ArithmeticError) as error:
        raise msgspec.DecodeError(f"JSON is unreadable ({type(error).__name__})") from None
    return decoded


@cache
def _decoder(shape: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(shape, float_hook=Decimal)
