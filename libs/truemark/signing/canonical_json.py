"""Canonical JSON, in which equal values have equal bytes, so that they can be signed.

A `JsonLayout` writes down a struct's keys, the form of each value, and when a key is left out. It
refuses a struct that has come to differ from it, so no edit to a struct can change signed bytes.
"""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import NODEFAULT, Struct
from msgspec.structs import asdict, fields

from truemark.engine.decimals import plain
from truemark.engine.instants import from_datetime, rfc3339

Json = dict[str, Any]

_Struct = TypeVar("_Struct", bound=Struct)
_Convert = Callable[[Any], Any]

_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)")


def _unchanged(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Form:
    """How one value is written. None is always `null`."""

    write: _Convert = _unchanged
    # Undoes what msgspec cannot. It passes on a value of the wrong type, which msgspec refuses.
    read: _Convert = _unchanged
    # The value at which the key is left out.
    omitted: object = NODEFAULT

    def unless(self, omitted: object) -> "Form":
        return replace(self, omitted=omitted)

    def listed(self) -> "Form":
        write, read = self.write, self.read
        return Form(
            lambda items: list(map(write, items)),
            lambda items: list(map(read, items)) if isinstance(items, list) else items,
        )


# Text, a whole number, a truth value, or what is JSON already.
AS_IS = Form()
# An enum's value.
WORD = Form(str)
# A string with no exponent, and with the trailing zeros that the number has.
DECIMAL = Form(plain)
DECIMAL_BY_NAME = Form(lambda numbers: {name: plain(each) for name, each in numbers.items()})
# RFC 3339 in UTC.
TIME = Form(
    lru_cache(maxsize=1024)(rfc3339),
    lambda text: parse_time(text) if isinstance(text, str) else text,
)


class JsonLayout(Generic[_Struct]):
    """A struct as a JSON object. A new field takes `unless(default)`, so old bytes stay."""

    def __init__(self, kind: type[_Struct], /, **keys: Form) -> None:
        declared = [(key, form.omitted) for key, form in keys.items()]
        actual = [
            (
                each.name,
                each.default if each.default_factory is NODEFAULT else each.default_factory(),
            )
            for each in fields(kind)
        ]
        if declared != actual:
            raise TypeError(
                f"{kind.__name__}'s fields, their order and their defaults must be those of its "
                f"layout, which is a stored format: {', '.join(keys)}"
            )
        self.kind = kind
        self._keys = keys
        self._omitted = [(key, value) for key, value in declared if value is not NODEFAULT]
        self._writers = [
            (k, form.write) for k, form in keys.items() if form.write is not _unchanged
        ]
        # For a key of another layout.
        self.nested = Form(self.write, self._for_msgspec)

    def write(self, value: _Struct) -> Json:
        found = asdict(value)
        for key, omitted in self._omitted:
            # A decimal is slow to compare with what is no number.
            if found[key] is None if omitted is None else found[key] == omitted:
                del found[key]
        for key, write in self._writers:
            if (item := found.get(key)) is not None:
                found[key] = write(item)
        return found

    def read(self, value: object) -> _Struct:
        """Raises ValueError for what is not that struct."""
        return msgspec.convert(self._for_msgspec(value), self.kind)

    def _for_msgspec(self, value: object) -> object:
        if not isinstance(value, dict):
            return value
        return {key: form.read(value[key]) for key, form in self._keys.items() if key in value}


def canonical(value: object) -> bytes:
    """Sorted keys, no spaces, UTF-8."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def parse_time(text: str) -> int:
    """Raises ValueError. `datetime` alone would drop the nanoseconds."""
    if (found := _TIME.fullmatch(text.upper())) is None:
        raise ValueError(f"{text[:40]!r} is not a time such as 2024-01-31T16:00:00Z")
    whole, fraction, offset = found.groups("")
    return from_datetime(datetime.fromisoformat(whole + offset)) + int(fraction.ljust(9, "0"))


def first_difference(
    found: object, expected: object, path: str = ""
) -> tuple[str, str, str] | None:
    """The path to the first value that differs, and that value on each side."""
    if found == expected:
        return None
    if isinstance(found, dict) and isinstance(expected, dict):
        pairs = [(f"{path}.{k}", found.get(k), expected.get(k)) for k in expected | found]
    elif isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        pairs = [
            (f"{path}[{n}]", *pair) for n, pair in enumerate(zip(found, expected, strict=True))
        ]
    else:
        return path.removeprefix("."), _brief(found), _brief(expected)
    return next(filter(None, (first_difference(a, b, place) for place, a, b in pairs)), None)


def _brief(value: object) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return "absent" if value is None else repr(value)[:120]
