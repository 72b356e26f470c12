"""The JSON Schema of a rulebook file, for editors and for error messages."""

import json
from collections.abc import Iterator
from functools import cache
from typing import Any

import msgspec

from truemark.engine.instants import DURATION_PATTERN
from truemark.engine.rulebook import Rulebook

Node = dict[str, Any]

_INHERITANCE = {
    "extends": {"type": "string", "description": "A built-in ticker or a file to start from."},
    "unset": {
        "type": "array",
        "items": {"type": "string"},
        "description": 'Inherited keys to drop, such as "weighting.cap".',
    },
}


@cache
def editor_schema() -> Node:
    """No key is required, because any may be inherited. `truemark rulebook check` is the judge."""
    strict = msgspec.json.schema(
        Rulebook, schema_hook=lambda _: {"type": "string", "pattern": DURATION_PATTERN}
    )
    schema: Node = _for_toml(strict)
    schema["$defs"]["Rulebook"]["properties"] |= _INHERITANCE
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def schema_text() -> str:
    return json.dumps(editor_schema(), indent=2, ensure_ascii=False) + "\n"


def keys_of(path: list[str], table: dict[str, Any]) -> list[str]:
    """The keys that a table may have, given the kind of part that it names."""

    def fits(properties: Node) -> bool:
        kinds = {key: node["enum"] for key, node in properties.items() if _is_kind(node)}
        return all(table.get(key, names[0]) in names for key, names in kinds.items())

    found = (node["properties"] for node in _nodes_at(path) if "properties" in node)
    return sorted({key for properties in found if fits(properties) for key in properties})


def tables_with(key: str) -> list[str]:
    """The top-level tables that may have a key."""
    return [table for table in keys_of([], {}) if key in keys_of([table], {})]


def choices(path: list[str]) -> list[str]:
    """The values that a key may take, where they are a set list."""
    return sorted({str(value) for node in _nodes_at(path) for value in node.get("enum", ())})


def _is_kind(node: Node) -> bool:
    return len(node.get("enum", ())) == 1 and isinstance(node["enum"][0], str)


def _nodes_at(path: list[str]) -> list[Node]:
    nodes = list(_alternatives(editor_schema()))
    for key in path:
        children = (node["properties"][key] for node in nodes if key in node.get("properties", ()))
        nodes = [alternative for child in children for alternative in _alternatives(child)]
    return nodes


def _alternatives(node: Node) -> Iterator[Node]:
    yield node
    if "$ref" in node:
        yield from _alternatives(editor_schema()["$defs"][node["$ref"].rpartition("/")[2]])
    for option in (*node.get("anyOf", ()), *filter(None, [node.get("items")])):
        yield from _alternatives(option)


def _for_toml(node: Any) -> Any:
    """TOML has numbers where JSON has decimal strings, and times without an offset."""
    if isinstance(node, list):
        return [_for_toml(item) for item in node]
    if not isinstance(node, dict):
        return node
    dropped = {"required", "discriminator"} | (
        {"default"} if node.get("default") is None else set()
    )
    node = {key: _for_toml(value) for key, value in node.items() if key not in dropped}
    if node.get("format") == "decimal":
        return {key: value for key, value in node.items() if key != "format"} | {
            "type": ["number", "string"]
        }
    return node
