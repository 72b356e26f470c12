"""One mechanism for all messages: a struct's fields map to the message's by name.

A decimal is a string, an instant is an int64 or a Timestamp, and a union is a oneof.
"""

from collections.abc import Callable
from decimal import Decimal
from enum import Enum
from functools import cache, lru_cache, partial
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from msgspec import Struct

from truemark.engine.decimals import all_plain, plain
from truemark.engine.instants import SECOND

_Struct = TypeVar("_Struct", bound=Struct)
_Message = TypeVar("_Message", bound=Message)
_Convert = Callable[[Any], Any]

_TIMESTAMP = "google.protobuf.Timestamp"


def to_message(value: Struct, kind: type[_Message]) -> _Message:
    return kind(**_codec(type(value), kind.DESCRIPTOR)[0](value))


def from_message(
    message: Message, kind: type[_Struct], unread: frozenset[type] = frozenset()
) -> _Struct:
    """Raises ValueError for a message that the struct's own checks refuse.

    Lists of the `unread` structs are left empty, at any depth.
    """
    try:
        found: _Struct = _codec(kind, message.DESCRIPTOR, unread)[1](message)
    except ArithmeticError:
        raise ValueError("a number is not a decimal") from None
    except KeyError:
        raise ValueError("an enum or a oneof is unset, or unknown to this version") from None
    return found


def timestamp(instant: int) -> Timestamp:
    return Timestamp(seconds=instant // SECOND, nanos=instant % SECOND)


@lru_cache(maxsize=256)
def timestamp_fields(instant: int) -> Any:
    """For a message's constructor, which takes these in a fraction of a Timestamp's time."""
    seconds, nanos = divmod(instant, SECOND)
    return {"seconds": seconds, "nanos": nanos} if nanos else {"seconds": seconds}


def instant(message: Timestamp) -> int:
    return message.seconds * SECOND + message.nanos


@cache
def _codec(
    kind: type[Struct], descriptor: Any, unread: frozenset[type] = frozenset()
) -> tuple[_Convert, _Convert]:
    """From a struct to a message's keyword arguments, and from a message to a struct.

    Each is one expression, compiled from the names of the fields as `dataclasses` does it. A
    function for each field takes three times as long.
    """
    hints, scope = get_type_hints(kind), dict[str, Any](kind=kind)
    fields = [
        _field(name, hints[name], descriptor, scope, unread) for name in kind.__struct_fields__
    ]
    items, arguments = (", ".join(texts) for texts in zip(*fields, strict=True))
    return (
        eval(f"lambda value: {{{items}}}", scope),
        eval(f"lambda message: kind({arguments})", scope),
    )


def _field(
    name: str, hint: Any, descriptor: Any, scope: dict[str, Any], unread: frozenset[type]
) -> tuple[str, str]:
    """The expressions that write and read one field. What they call goes into `scope`."""
    write, read = f"write_{name}", f"read_{name}"
    item, found = f"value.{name}", f"message.{name}"
    if name in descriptor.oneofs_by_name:
        scope[write], scope[read] = _oneof(name, get_args(hint), descriptor.oneofs_by_name[name])
        return f"**{write}({item})", f"{read}(message)"
    field = descriptor.fields_by_name[name]
    is_list = get_origin(hint) is list
    optional = isinstance(hint, UnionType) and NoneType in get_args(hint)
    member = get_args(hint)[0] if is_list or optional else hint
    scope[write], scope[read] = _value(member, field, unread)
    if is_list and scope[write]:
        scope[write] = all_plain if scope[write] is plain else partial(_each, scope[write])
        written = f"{write}({item}) if {item} else None"
        each = f"list(map({read}, rows[:])) if (rows := {found}) else []"
        taken = "[]" if member in unread else each
    elif is_list:
        written, taken = item, f"{found}[:]"
    elif scope[write]:
        written, taken = f"None if {item} is None else {write}({item})", f"{read}({found})"
    else:
        written, taken = item, found
    if optional:
        is_set = f"message.HasField({name!r})" if field.has_presence else found
        taken = f"{taken} if {is_set} else None"
    return f"{name!r}: {written}", taken


def _each(convert: _Convert, items: list[Any]) -> list[Any]:
    return list(map(convert, items))


def _oneof(name: str, members: tuple[Any, ...], oneof: Any) -> tuple[_Convert, _Convert]:
    fields = {field.message_type.name: field for field in oneof.fields}
    names = {member: fields[member.__name__].name for member in members}
    codecs = {names[m]: _codec(m, fields[m.__name__].message_type) for m in members}

    def write(item: Any) -> dict[str, Any]:
        return {names[type(item)]: codecs[names[type(item)]][0](item)}

    def read(message: Any) -> Any:
        which = message.WhichOneof(name)
        return codecs[which][1](getattr(message, which))

    return write, read


def _value(
    hint: Any, field: Any, unread: frozenset[type]
) -> tuple[_Convert | None, _Convert | None]:
    if hint is Decimal:
        return plain, Decimal
    if issubclass(hint, Struct):
        return _codec(hint, field.message_type, unread)
    if issubclass(hint, Enum):
        prefix = field.enum_type.values[0].name.removesuffix("UNSPECIFIED")
        numbers = {m: field.enum_type.values_by_name[prefix + m.name].number for m in hint}
        return numbers.__getitem__, {number: m for m, number in numbers.items()}.__getitem__
    if field.message_type is not None and field.message_type.full_name == _TIMESTAMP:
        return timestamp_fields, instant
    return None, None
