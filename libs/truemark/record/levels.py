"""The table of levels: a level as a row and back, and looking one up for each index."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from sqlalchemy import Column, ColumnElement, Row, Select, UnaryExpression, select

from truemark.engine.results import Level
from truemark.record.tables.published import levels, rulebooks
from truemark.signing.signed_level import LevelProof
from truemark.v1 import levels_pb2
from truemark.wire.mapping import timestamp_fields, to_message

# The fields that have columns of their own. The others are the workings.
_COLUMNS = (
    "ticker",
    "time",
    "revision",
    "sequence",
    "level",
    "status",
    "is_close",
    "rulebook_version",
    "note",
)


def level_row(level: Level, proof: LevelProof | None = None) -> dict[str, Any]:
    message = to_message(level, levels_pb2.Level)
    row = {name: getattr(level, name) for name in _COLUMNS}
    row |= {"level": message.level or None, "status": level.status.value}
    for name in _COLUMNS:
        message.ClearField(name)  # type: ignore[arg-type]
    if proof is not None:
        message.proof.CopyFrom(to_message(proof, levels_pb2.Proof))
    return row | {"workings": message.SerializeToString(deterministic=True)}


def level_message(row: Row[Any], *, simulated: bool) -> levels_pb2.Level:
    """From the table's columns in order, with or without the last: looking up names is slow."""
    cells: Sequence[Any] = row
    ticker, time, revision, sequence, level, status, is_close, version, note, *workings = cells
    message = levels_pb2.Level(
        ticker=ticker,
        time=timestamp_fields(time),
        level=level,
        status=_status(status),
        is_close=is_close,
        sequence=sequence,
        rulebook_version=version,
        revision=revision,
        simulated=simulated,
        note=note,
    )
    if workings:
        message.MergeFromString(workings[0])
    return message


@lru_cache
def _status(name: str) -> levels_pb2.Status.ValueType:
    return levels_pb2.Status.Value(f"STATUS_{name.upper()}")


def for_each_index(
    order: UnaryExpression[int], *conditions: ColumnElement[bool], column: Column[Any] | None = None
) -> Select[str, Any]:
    """The first value of a column in an order: a look-up for each index, where GROUP BY scans."""
    indices = select(rulebooks.c.ticker).distinct().subquery()
    first = select(order.element if column is None else column)
    first = first.where(levels.c.ticker == indices.c.ticker, *conditions)
    found = first.order_by(order).limit(1).correlate(indices).scalar_subquery()
    return select(indices.c.ticker, found.label("found"))
