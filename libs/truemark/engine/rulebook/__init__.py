"""An index as named parts. The log holds a rulebook as JSON, with every default spelled out."""

from collections.abc import Mapping

import msgspec

from truemark.engine.instants import Duration
from truemark.engine.rulebook.document import Rulebook

__all__ = ["Rulebook", "from_json", "from_tables", "to_json"]


def _decode(kind: type, value: object) -> Duration:
    return Duration.parse(value)


def from_tables(tables: Mapping[str, object]) -> Rulebook:
    return msgspec.convert(tables, Rulebook, dec_hook=_decode)


def from_json(text: str) -> Rulebook:
    return msgspec.json.decode(text, type=Rulebook, dec_hook=_decode)


def to_json(part: object) -> str:
    return msgspec.json.encode(part, enc_hook=str, order="deterministic").decode()
