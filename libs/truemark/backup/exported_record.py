"""A period of the record, as files that a person can read.

Only what is named here leaves the database, so a new table or action stays out until it is added.
"""

import json
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from google.protobuf.json_format import MessageToDict
from sqlalchemy import ColumnElement, Connection, Row, Table, or_, select

from truemark.backup.folders import write_json
from truemark.engine.instants import rfc3339
from truemark.outputs import write_rows
from truemark.record import tables
from truemark.record.actions import all_actions
from truemark.record.signatures import record_keys
from truemark.signing.canonical_json import Json
from truemark.signing.layouts import ENDORSED_KEY
from truemark.v1 import levels_pb2

_LEVEL = ["ticker", "level", "status", "revision", "is_close", "sequence", "rulebook_version"]
_PROOF = ["previous_hash", "hash", "public_key", "signature"]
_RELEASES: dict[Table, Any] = {
    tables.compositions: levels_pb2.Composition,
    tables.reviews: levels_pb2.Review,
    tables.pro_formas: levels_pb2.ProForma,
}
_TIMES = {"time", "began", "ended", "closed", "judged", "created", "announced", "effective"}
_ACTIONS = {
    *("add_person", "remove_person", "declare_conflict", "end_conflict"),
    *("propose", "approve", "pending", "rejected", "withdrawn", "done", "failed"),
    *("close_case", "judge_venue", "mark_material", "give_notice", "end_notice"),
    *("enter_comment", "reply_to_comment", "review_methodology"),
}


def write_published(folder: Path, connection: Connection, period: range) -> None:
    (folder / "rulebooks").mkdir()
    for row in connection.execute(select(tables.rulebooks)):
        path = folder / "rulebooks" / f"{row.ticker}-v{row.version}.json"
        write_json(path, json.loads(row.document))
    with (folder / "levels.csv").open("w", encoding="utf-8", newline="") as file:
        write_rows(file, ["time", *_LEVEL, "note", *_PROOF], _levels(connection, period))
    for table, kind in _RELEASES.items():
        query = select(table.c.message).where(_in(table.c.time, period))
        found = map(kind.FromString, connection.scalars(query.order_by(*table.primary_key)))
        items = [MessageToDict(each, preserving_proto_field_name=True) for each in found]
        write_json(folder / f"{table.name}.json", items)
    write_json(folder / "signing_keys.json", list(map(ENDORSED_KEY.write, record_keys(connection))))
    notices = tables.bulletins
    hidden = ("for_subscribers", "for_public")
    write_json(folder / "notices.json", _found(connection, notices, period, hidden))


def write_decisions(
    folder: Path, connection: Connection, period: range, behind: Collection[int], *, previews: bool
) -> None:
    """`behind` are proposals that belong to the period, whenever they were made."""
    folder.mkdir()
    cases = _cases(connection, period)
    write_json(folder / "cases.json", cases)
    notices = tables.change_notices
    noticed = select(notices.c.proposal).where(_in(notices.c.announced, period))
    table = tables.proposals
    wanted = or_(_in(table.c.created, period), table.c.id.in_(behind), table.c.id.in_(noticed))
    rows = connection.execute(select(table).where(wanted).order_by(table.c.id)).all()
    write_json(folder / "proposals.json", [_proposal(connection, r, previews) for r in rows])
    reviews = _found(connection, tables.periodic_reviews, period)
    write_json(folder / "periodic_reviews.json", reviews)
    subjects = {"proposal": {row.id for row in rows}, "case": {each["id"] for each in cases}}
    with (folder / "actions.csv").open("w", encoding="utf-8", newline="") as file:
        header = ["id", "time", "actor", "action", "detail", "hash"]
        write_rows(file, header, _actions(connection, period, subjects))


def _levels(connection: Connection, period: range) -> Iterator[list[str | Decimal | None]]:
    table = tables.levels
    query = select(table).where(_in(table.c.time, period)).order_by(*table.primary_key)
    for row in connection.execute(query.execution_options(yield_per=2000)):
        proof = levels_pb2.Level.FromString(row.workings).proof
        yield [
            *(rfc3339(row.time), row.ticker, row.level and Decimal(row.level), row.status),
            *(str(row.revision), str(row.is_close).lower(), str(row.sequence)),
            *(str(row.rulebook_version), row.note),
            *(getattr(proof, name) for name in _PROOF),
        ]


def _cases(connection: Connection, period: range) -> list[Json]:
    table, judgements = tables.cases, tables.venue_judgements
    overlaps = (table.c.began < period.stop) & (
        table.c.ended.is_(None) | (table.c.ended >= period.start)
    )
    return [
        _shown(row)
        | {
            "evidence": json.loads(row.evidence or "[]"),
            "judgements": _rows(connection, judgements, judgements.c.case_id == row.id),
        }
        for row in connection.execute(select(table).where(overlaps).order_by(table.c.id)).all()
    ]


def _proposal(connection: Connection, row: Row[Any], with_preview: bool) -> Json:
    assessment = json.loads(row.assessment)
    if not with_preview:
        del assessment["preview"]
    approvals, notices = tables.approvals, tables.change_notices
    comments = tables.comments
    is_open = (comments.c.proposal == row.id) & ~comments.c.confidential
    return {
        **_shown(row, ("body", "assessment")),
        **assessment,
        "approvals": _rows(connection, approvals, approvals.c.proposal == row.id),
        "notices": _rows(connection, notices, notices.c.proposal == row.id),
        "comments": _rows(connection, comments, is_open),
    }


def _actions(
    connection: Connection, period: range, subjects: dict[str, set[int]]
) -> Iterator[list[str]]:
    for row in all_actions(connection):
        detail = json.loads(row.detail)
        concerns = any(detail.get(name) in numbers for name, numbers in subjects.items())
        if row.action in _ACTIONS and (concerns or row.time in period):
            yield [str(row.id), rfc3339(row.time), row.actor, row.action, row.detail, row.hash]


def _found(
    connection: Connection, table: Table, period: range, hidden: Iterable[str] = ()
) -> list[Json]:
    return _rows(connection, table, _in(table.c.time, period), hidden)


def _rows(
    connection: Connection, table: Table, wanted: ColumnElement[bool], hidden: Iterable[str] = ()
) -> list[Json]:
    query = select(table).where(wanted).order_by(*table.primary_key)
    return [_shown(row, hidden) for row in connection.execute(query)]


def _shown(row: Row[Any], hidden: Iterable[str] = ()) -> Json:
    return {
        name: rfc3339(value) if name in _TIMES and value is not None else value
        for name, value in row._asdict().items()
        if name not in hidden
    }


def _in(column: ColumnElement[int], period: range) -> ColumnElement[bool]:
    return column.between(period.start, period.stop - 1)
