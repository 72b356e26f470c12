"""The record's messages as JSON, for the site and for webhooks."""

from typing import Any

import msgspec
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from truemark.engine.instants import rfc3339
from truemark.v1.inputs_pb2 import Directive
from truemark.v1.levels_pb2 import Level
from truemark.wire.mapping import instant

# A level's workings, and what only a stream has, appear only where they are set.
_ALWAYS_IN_A_LEVEL = {*range(Level.UNROUNDED_FIELD_NUMBER), Level.FLAGS_FIELD_NUMBER}


def as_json(value: object) -> bytes:
    """Decimals are strings, times are RFC 3339, and what is absent is null."""
    return msgspec.json.encode(value, enc_hook=_plain)


def enum_word(enum: Any, number: int) -> str:
    """Such as `short_basket`, from the descriptor of its enum."""
    prefix = enum.values[0].name.removesuffix("UNSPECIFIED")
    return str(enum.values_by_number[number].name).removeprefix(prefix).lower()


def _plain(message: Message) -> object:
    if isinstance(message, Timestamp):
        return rfc3339(instant(message))
    fields: Any = message.DESCRIPTOR.fields
    if isinstance(message, Level):
        shown = _ALWAYS_IN_A_LEVEL | {field.number for field, _ in message.ListFields()}
        fields = [each for each in fields if each.number in shown]
    found = {field.name: _value(message, field) for field in fields}
    return found | {"time": rfc3339(message.time)} if isinstance(message, Directive) else found


def _value(message: Message, field: Any) -> object:
    value, enum = getattr(message, field.name), field.enum_type
    if field.is_repeated:
        return [enum_word(enum, each) for each in value] if enum else list(value)
    if value == "" or (field.has_presence and not message.HasField(field.name)):
        return None
    return enum_word(enum, value) if enum else value
