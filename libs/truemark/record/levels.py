"""The table of levels: a level as a row and back, and the queries that its readers share."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    ColumnElement,
    Row,
    Select,
    Text,
    UnaryExpression,
    bindparam,
    cast,
    func,
    select,
    text,
    true,
)

from truemark.engine.results import Level
from truemark.record.database import Database
from truemark.record.tables import levels, rulebooks
from truemark.signing.signed_level import LevelProof
from truemark.v1 import levels_pb2
from truemark.wire.mapping import timestamp_fields, to_message

# By ticker, the sequence numbers in (after, until].
Spans = Mapping[str, tuple[int, int]]

# The fields that have columns of their own. The others are the workings.
_COLUMNS = [column.name for column in levels.c if column is not levels.c.workings]
_FINGERPRINT_DIGITS = 16


def level_row(level: Level, proof: LevelProof | None = None) -> dict[str, Any]:
    message = to_message(level, levels_pb2.Level)
    row = {name: getattr(level, name) for name in _COLUMNS}
    row |= {"level": message.level or None, "status": level.status.value}
    row["flags"] = " ".join(level.flags)
    for name in _COLUMNS:
        message.ClearField(name)  # type: ignore[arg-type]
    if proof is not None:
        message.proof.CopyFrom(to_message(proof, levels_pb2.Proof))
    return row | {"workings": message.SerializeToString(deterministic=True)}


def level_message(cells: Sequence[Any], *, simulated: bool) -> levels_pb2.Level:
    """From the table's columns in order, with or without the workings: names are slow."""
    ticker, time, revision, sequence, level, status, is_close, version, note, flags, *rest = cells
    message = levels_pb2.Level(
        ticker=ticker,
        time=timestamp_fields(time),
        level=level,
        status=levels_pb2.Status.Value(f"STATUS_{status.upper()}"),
        is_close=is_close,
        sequence=sequence,
        rulebook_version=version,
        revision=revision,
        simulated=simulated,
        note=note,
    )
    if flags:
        names = (f"LEVEL_FLAG_{flag.upper()}" for flag in flags.split())
        message.flags.extend(map(levels_pb2.LevelFlag.Value, names))
    if rest:
        message.MergeFromString(rest[0])
    return message


def for_each_index(
    order: UnaryExpression[int], *conditions: ColumnElement[bool], column: Column[Any] | None = None
) -> Select[str, Any]:
    """Each index's first value of a column, in an order. Without a column, it is of levels.

    It makes one look-up for each index, where GROUP BY would scan all levels.
    """
    indices = select(rulebooks.c.ticker).distinct().subquery()
    first = select(order.element if column is None else column)
    table = levels if column is None else column.table
    first = first.where(table.c.ticker == indices.c.ticker, *conditions)
    found = first.order_by(order).limit(1).correlate(indices).scalar_subquery()
    return select(indices.c.ticker, found.label("found"))


def by_ticker(database: Database, query: Select[str, Any]) -> dict[str, int]:
    """Run a query from `for_each_index`. An index with no such level is left out."""
    return {row.ticker: row.found for row in database.rows(query) if row.found is not None}


_LAST_SEQUENCES = for_each_index(levels.c.sequence.desc())


def last_sequences(database: Database) -> dict[str, int]:
    return by_ticker(database, _LAST_SEQUENCES)


def last_times(database: Database) -> dict[str, int]:
    return by_ticker(database, for_each_index(levels.c.time.desc()))


def select_version_at(ticker: str, at: int) -> Select[int]:
    """The version of the rulebook by which the last level up to an instant was first calculated."""
    query = select(levels.c.rulebook_version).filter_by(ticker=ticker, revision=0)
    return query.where(levels.c.time <= at).order_by(levels.c.time.desc()).limit(1)


def fingerprint_of(row: Row[Any]) -> str:
    """The start of the signature: it covers all levels so far, and tells nothing of a basket."""
    return levels_pb2.Level.FromString(row[-1]).proof.signature[:_FINGERPRINT_DIGITS]


@cache
def select_spans(is_sqlite: bool, workings: bool) -> Select[Any]:
    """The levels in some `Spans`. Those are one JSON parameter, so the statement never changes."""
    document = bindparam("spans", type_=Text)
    pairs = func.json_each(document if is_sqlite else cast(document, JSON))
    wanted = pairs.table_valued("key", "value")
    after, until = (cast(wanted.c.value.op("->>")(text(place)), BigInteger) for place in "01")
    query = level_columns(workings).where(
        levels.c.ticker == wanted.c.key, levels.c.sequence > after, levels.c.sequence <= until
    )
    if not is_sqlite:
        # Given a plain join, PostgreSQL would scan all levels. OFFSET keeps the look-ups apart.
        each = query.offset(0).correlate(wanted).lateral()
        query = select(each).join_from(wanted, each, true())
    return query.order_by(query.selected_columns.ticker, query.selected_columns.sequence)


def select_levels(ticker: str, closes_only: bool, workings: bool) -> Select[Any]:
    return level_columns(workings).where(levels.c.ticker == ticker, *only_closes(closes_only))


def level_columns(workings: bool) -> Select[Any]:
    return select(levels) if workings else select(*(levels.c[name] for name in _COLUMNS))


def only_closes(closes_only: bool) -> list[ColumnElement[bool]]:
    return [levels.c.is_close == True] if closes_only else []  # noqa: E712
