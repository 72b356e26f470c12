"""The engine's structs as JSON with one spelling, so that equal values have equal bytes.

A decimal is a plain string and an instant is RFC 3339. A field at its default is left out, so a
field that is added later does not change what was signed before.
"""

import json
import re
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from enum import Enum
from functools import cache, lru_cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin

import msgspec
from msgspec import NODEFAULT, Struct
from msgspec.structs import FieldInfo, fields

from truemark.engine.decimals import plain
from truemark.engine.instants import from_datetime, rfc3339

Json = dict[str, Any]

_Struct = TypeVar("_Struct", bound=Struct)
_Convert = Callable[[Any], Any]

# The engine's instants are ints, as its counts are. These are the fields that hold them.
_INSTANTS = frozenset(
    {"time", "times", "priced", "observed", "start", "since", "until", "clock"}
    | {"effective", "rulebook_effective", "valued_at"}
)
_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)")

_spell_time = lru_cache(maxsize=1024)(rfc3339)


def canonical(value: object) -> bytes:
    """Sorted keys, no spaces, UTF-8."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def spelled(value: Struct) -> Json:
    return _speller(type(value))(value)


def parsed(value: object, kind: type[_Struct]) -> _Struct:
    """Raises ValueError for what is not that struct."""
    return msgspec.convert(_with_instants(value), kind)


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


@cache
def _speller(kind: type[Struct]) -> Callable[[Struct], Json]:
    """Compiled from the names of the fields, since a loop over them takes twice as long."""
    lines, scope = ["def spell(value):", "found = {}"], dict[str, Any]()
    for field in fields(kind):
        name, default = field.name, _default(field)
        scope |= {f"write_{name}": _writer(name, field.type), f"default_{name}": default}
        line = f"found[{name!r}] = write_{name}(value.{name})"
        # A decimal is slow to compare with what is no number.
        differs = "is not" if default is None else "!="
        guard = "" if default is NODEFAULT else f"if value.{name} {differs} default_{name}: "
        lines.append(guard + line)
    exec("\n    ".join([*lines, "return found"]), scope)
    spell: Callable[[Struct], Json] = scope["spell"]
    return spell


def _default(field: FieldInfo) -> Any:
    return field.default if field.default_factory is NODEFAULT else field.default_factory()


def _writer(name: str, hint: Any) -> _Convert:
    if isinstance(hint, UnionType):
        (kind,) = set(get_args(hint)) - {NoneType}
        write = _writer(name, kind)
        return lambda value: None if value is None else write(value)
    if get_origin(hint) is list:
        write = _writer(name, get_args(hint)[0])
        return lambda values: list(map(write, values))
    if get_origin(hint) is dict:
        write = _writer("", get_args(hint)[1])
        return lambda values: {key: write(value) for key, value in values.items()}
    if hint is Decimal:
        return plain
    if hint is int and name in _INSTANTS:
        return _spell_time
    if issubclass(hint, Struct):
        return spelled
    return str if issubclass(hint, Enum) else lambda value: value


def _with_instants(value: object, name: str = "") -> object:
    # The keys of `units` are assets, and not field names.
    if isinstance(value, dict) and name != "units":
        return {key: _with_instants(item, key) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_instants(item, name) for item in value]
    return parse_time(value) if name in _INSTANTS and isinstance(value, str) else value
