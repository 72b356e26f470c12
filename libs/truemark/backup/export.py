"""An export of a period for a regulator: inputs, rulebooks, levels and decisions, as plain files.

Only what is named here leaves the database, so a new table or action stays out until it is added.
"""

import filecmp
import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from datetime import date
from decimal import Decimal
from itertools import repeat
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TextIO

import msgspec
from google.protobuf.json_format import MessageToDict
from msgspec.structs import replace
from sqlalchemy import ColumnElement, Connection, Row, Table, func, or_, select

from truemark.archive.segments import Archive
from truemark.audit.whole_record import AuditReport
from truemark.backup import recomputation
from truemark.backup.manifest import (
    check_manifest,
    new_folder,
    read_manifest,
    signed_facts,
    write_json,
    write_manifest,
)
from truemark.engine.directives import Directive
from truemark.engine.inputs import AssetSet, FxBatch, MarketBatch, QuoteBatch, TagSet, TradeBatch
from truemark.engine.instants import DAY, EARLIEST, LATEST, MINUTE, midnight, rfc3339
from truemark.engine.log import Body, OutcomePiece, Restatement
from truemark.engine.restatement_outcome import unpacked
from truemark.errors import InputError
from truemark.outputs import append_rows, write_rows
from truemark.proposals import LoggedDecisions, proposal_of
from truemark.record import tables
from truemark.record.actions import all_actions
from truemark.record.database import Database
from truemark.record.embargo import release_of_basket
from truemark.record.head import latest_rulebooks, record_keys
from truemark.signing.canonical_json import Json
from truemark.signing.keys import Keyring, first_unendorsed
from truemark.signing.layouts import DIRECTIVE, ENDORSED_KEY, RESTATEMENT, TAG_SET
from truemark.signing.signed_level import CheckFailedError
from truemark.v1 import levels_pb2
from truemark.wire.entries import Logged, usable_entry

_AUDIENCE = (
    "For a regulator or an auditor, in confidence. It names staff, and holds licensed market data."
)
_EMBARGOED = (tables.compositions, tables.reviews, tables.pro_formas, tables.bulletins)

_INPUT_HEADERS = {
    "trades": ["venue", "base", "quote", "price", "size", "id"],
    "quotes": ["venue", "base", "quote", "bid", "ask"],
    "market": ["asset", "field", "value"],
    "fx": ["base", "quote", "rate", "source"],
}

_LEVEL = ["ticker", "level", "status", "revision", "is_close", "sequence", "rulebook_version"]
_PROOF = ["previous_hash", "hash", "public_key", "signature"]
_RELEASES: dict[Table, Any] = {
    tables.compositions: levels_pb2.Composition,
    tables.reviews: levels_pb2.Review,
    tables.pro_formas: levels_pb2.ProForma,
}
_TIMES = {"time", "began", "ended", "closed", "judged", "created", "announced", "effective"}
# The keys of an assessment, and of an action's detail, that can show a basket.
_OF_A_PREVIEW = ("preview", "effect", "changes")
_ACTIONS = {
    *("add_person", "remove_person", "declare_conflict", "end_conflict"),
    *("propose", "approve", "pending", "rejected", "withdrawn", "done", "failed"),
    *("ask_again", "no effect"),
    *("close_case", "judge_venue", "mark_material", "give_notice", "end_notice"),
    *("enter_comment", "reply_to_comment", "review_methodology"),
}


def export(
    database: Database,
    archive: Archive,
    start: date,
    end: date,
    out: Path,
    *,
    with_embargoed: bool,
    keyring: Keyring | None = None,
) -> list[str]:
    """Export whole days in UTC. Returns the manifest's notes on what is, and is not, in it."""
    if end < start:
        raise InputError("--end is before --start")
    period, notes = range(midnight(start), midnight(end) + DAY), []
    with new_folder(out) as draft, database.snapshot() as connection:
        if (head := connection.execute(select(tables.origin)).first()) is None:
            raise InputError("the record is empty, so there is nothing to export")
        if lifted := _embargo(connection, period, head.clock):
            if not with_embargoed:
                raise InputError(
                    f"part of this period is under embargo until {rfc3339(lifted)}; give an "
                    "earlier --end, or --with-embargoed if the recipient may see it"
                )
            notes.append(f"It holds material that is under embargo until {rfc3339(lifted)}.")
        # A preview shows the baskets of its own day, whatever period its proposal is about.
        previews = with_embargoed or not _embargo(connection, range(EARLIEST, LATEST), head.clock)
        if not previews:
            notes.append("The proposals' previews are left out, since an embargo is in force.")
        archived, behind = _write_inputs(draft / "inputs", archive.messages(), period)
        if archived < EARLIEST:
            raise InputError("the archive is empty; name the record's own with --archive")
        if archived < min(head.clock, period.stop):
            notes.append(f"The archive has the inputs only up to {rfc3339(archived)} so far.")
        if head.clock < period.stop - 1:
            notes.append(f"The record ends at {rfc3339(head.clock)}, before the period does.")
        _write_results(draft, connection, period)
        write_json(draft / "notices.json", _notices(connection, period))
        _write_decisions(draft / "decisions", connection, period, behind, previews=previews)
        last = recomputation.last_clock(connection, archive, period)
        beyond = None if with_embargoed else _embargo(connection, range(last[1] + 1), head.clock)
        if beyond:
            notes.append(
                "It cannot be recomputed, since that needs the log up to "
                f"{rfc3339(last[1])}, which is under embargo until {rfc3339(beyond)}."
            )
        elif last[0]:
            (part := draft / recomputation.FOLDER).mkdir()
            recomputation.write_recomputation(part, connection, archive, period, last)
        keys = record_keys(connection)
        if (key := keyring.find(keys[-1].public_key) if keyring and keys else None) is None:
            notes.append("It is not signed: give the folder of signing keys with --keys.")
        facts = {"audience": _AUDIENCE, "start": str(start), "end": str(end)}
        facts |= {"log_id": head.log_id, "data": head.mode}
        write_manifest(draft, "export", {**facts, "notes": notes}, key)
    return notes


def audit_export(
    folder: Path, pinned: str | None, progress: Callable[[float], None] = lambda _: None
) -> AuditReport:
    """With nothing but the folder. Raises CheckFailedError, or InputError for what is no export."""
    read_manifest(folder, "export")
    try:
        names = check_manifest(folder, "export")
    except InputError as error:
        raise CheckFailedError(str(error)) from None
    if not any(name.startswith(f"{recomputation.FOLDER}/") for name in names):
        raise InputError(f"{folder} matches its manifest, but has nothing to recompute it from")
    facts, signer = signed_facts(folder)
    days = (date.fromisoformat(facts[name]) for name in ("start", "end"))
    period, part = (
        range(midnight(next(days)), midnight(next(days)) + DAY),
        folder / recomputation.FOLDER,
    )
    with recomputation.record_of(part) as connection, TemporaryDirectory() as scratch:
        keys = record_keys(connection)
        if not keys or first_unendorsed(keys) or keys[-1].public_key != signer:
            raise CheckFailedError("the export is not signed by the key that its record names")
        if pinned not in (None, keys[0].public_key):
            raise CheckFailedError(f"the record's first key is {keys[0].public_key}")
        report = recomputation.recompute(part, connection, period, progress)
        _write_results(Path(scratch), connection, period)
        for path in sorted(Path(scratch).rglob("*.*")):
            name = path.relative_to(scratch)
            if not ((folder / name).is_file() and filecmp.cmp(path, folder / name, shallow=False)):
                raise CheckFailedError(f"{folder / name} is not what was recomputed")
    return report


def _embargo(connection: Connection, period: range, clock: int) -> int | None:
    """When the public may see all of the period that the record has. None if it may now."""
    releases = [
        connection.scalar(select(func.max(t.c.for_public)).where(t.c.time < period.stop)) or 0
        for t in _EMBARGOED
    ]
    # A random rebalance's secret is logged a moment ahead of its instant.
    last = min(period.stop, clock) + MINUTE
    for rulebook in latest_rulebooks(connection).values():
        if (public := release_of_basket(rulebook, last).for_public) > last:
            releases.append(public)
    return max(releases) if max(releases) > clock else None


def _write_inputs(folder: Path, messages: Iterable[Logged], period: range) -> tuple[int, set[int]]:
    """Write the period's data, and all decisions and reference data from the log's start on.

    Returns the clock that the archive reaches, and the proposals behind what was written.
    """
    folder.mkdir()
    decided, proposals, pieces = LoggedDecisions(), set[int | None](), dict[str, bytes]()
    documents: dict[str, list[Json]] = {"directives": [], "restatements": [], "reference": []}
    with ExitStack() as stack:
        files: dict[str, TextIO] = {}
        for kind, header in _INPUT_HEADERS.items():
            path = folder / f"{kind}.csv"
            files[kind] = stack.enter_context(path.open("w", encoding="utf-8", newline=""))
            append_rows(files[kind], [["time", *header, "position", "received"]])
        for message in messages:
            # What the services set aside, and what was sent twice, does not count.
            if not ((entry := usable_entry(message)) and decided.read(message.position, entry)):
                continue
            if isinstance(entry.body, OutcomePiece):
                pieces[entry.body.digest] = entry.body.data
            elif isinstance(entry.body, Restatement):
                entry, pieces = replace(entry, body=entry.body.whole(pieces)), {}
            place = {"position": str(message.position), "received": rfc3339(message.received)}
            if entry.kind in files:
                rows = (
                    [rfc3339(time), *cells, *place.values()]
                    for columns in _columns(entry.body)
                    for time, *cells in zip(*columns, strict=False)
                    if time in period
                )
                append_rows(files[entry.kind], rows)
            elif found := _document(entry.body, decided.progress.clock, period):
                documents[found[0]].append({**place, "source": entry.source, **found[1]})
                proposals.add(proposal_of(entry.source))
            elif entry.kind == "rulebook" and decided.progress.clock < period.stop:
                proposals.add(proposal_of(entry.source))
    for name, items in documents.items():
        write_json(folder / f"{name}.json", items)
    return decided.progress.clock, {each for each in proposals if each is not None}


def _columns(body: Body) -> Iterator[list[Iterable[Any]]]:
    """Of each series in a batch: its times, and then the columns of its file."""
    match body:
        case TradeBatch():
            for t in body.markets:
                yield [t.times, *map(repeat, (t.venue, t.base, t.quote)), t.prices, t.sizes, t.ids]
        case QuoteBatch():
            for q in body.markets:
                yield [q.times, *map(repeat, (q.venue, q.base, q.quote)), q.bids, q.asks]
        case MarketBatch():
            for m in body.series:
                yield [m.times, repeat(m.asset), repeat(m.field.value), m.values]
        case FxBatch():
            for r in body.pairs:
                yield [r.times, repeat(r.base), repeat(r.quote), r.rates, repeat(r.source.value)]


def _document(body: Body, clock: int, period: range) -> tuple[str, Json] | None:
    """The file that an entry belongs in, and its content. What acts only later belongs in none."""
    if isinstance(body, Directive) and max(body.time, clock) < period.stop:
        return "directives", {"acts_from": rfc3339(max(body.time, clock))} | DIRECTIVE.write(body)
    if isinstance(body, TagSet) and clock < period.stop:
        return "reference", TAG_SET.write(body)
    if isinstance(body, AssetSet) and clock < period.stop:
        return "reference", msgspec.to_builtins(body)
    if isinstance(body, Restatement):
        outcome = unpacked(body.outcome)
        kinds = outcome.levels, outcome.compositions, outcome.reviews, outcome.pro_formas
        if clock < period.stop or any(each.time in period for kind in kinds for each in kind):
            return "restatements", RESTATEMENT.write(replace(body, outcome=[]))
    return None


def _write_results(folder: Path, connection: Connection, period: range) -> None:
    (folder / "rulebooks").mkdir()
    for row in connection.execute(select(tables.rulebooks)):
        path = folder / "rulebooks" / f"{row.ticker}-v{row.version}.json"
        write_json(path, json.loads(row.document))
    with (folder / "levels.csv").open("w", encoding="utf-8", newline="") as file:
        write_rows(file, ["time", *_LEVEL, "note", *_PROOF], _levels(connection, period))
    with (folder / "level_flags.csv").open("w", encoding="utf-8", newline="") as file:
        write_rows(file, ["time", "ticker", "revision", "flag"], _flags(connection, period))
    for table, kind in _RELEASES.items():
        query = select(table.c.message).where(_in(table.c.time, period))
        found = map(kind.FromString, connection.scalars(query.order_by(*table.primary_key)))
        items = [MessageToDict(each, preserving_proto_field_name=True) for each in found]
        write_json(folder / f"{table.name}.json", items)
    write_json(folder / "signing_keys.json", list(map(ENDORSED_KEY.write, record_keys(connection))))


def _write_decisions(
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
    reviews = tables.periodic_reviews
    found = _rows(connection, reviews, _in(reviews.c.time, period))
    write_json(folder / "periodic_reviews.json", found)
    subjects = {"proposal": {row.id for row in rows}, "case": {each["id"] for each in cases}}
    with (folder / "actions.csv").open("w", encoding="utf-8", newline="") as file:
        header = ["id", "time", "actor", "action", "detail", "hash"]
        write_rows(file, header, _actions(connection, period, subjects, previews))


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


def _flags(connection: Connection, period: range) -> Iterator[list[str]]:
    """In a file of their own, so that a period's `levels.csv` keeps its checksum."""
    table = tables.levels
    query = select(*table.primary_key, table.c.flags).where(table.c.flags != "")
    query = query.where(_in(table.c.time, period)).order_by(*table.primary_key)
    for row in connection.execute(query):
        for flag in row.flags.split():
            yield [rfc3339(row.time), row.ticker, str(row.revision), flag]


def _notices(connection: Connection, period: range) -> list[Json]:
    """One without a topic has the keys that the first release gave it, and no others."""
    table, hidden = tables.bulletins, ("for_subscribers", "for_public")
    found = _rows(connection, table, _in(table.c.time, period), hidden)
    for notice in found:
        topic, details = notice.pop("topic"), notice.pop("details")
        if topic:
            notice |= {"topic": topic, "details": json.loads(details or "{}")}
    return found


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
        assessment = _without_preview(assessment)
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
    connection: Connection, period: range, subjects: dict[str, set[int]], with_previews: bool
) -> Iterator[list[str]]:
    for row in all_actions(connection):
        detail = json.loads(row.detail)
        concerns = any(detail.get(name) in numbers for name, numbers in subjects.items())
        if row.action in _ACTIONS and (concerns or row.time in period):
            shown = row.detail if with_previews else json.dumps(_without_preview(detail))
            yield [str(row.id), rfc3339(row.time), row.actor, row.action, shown, row.hash]


def _without_preview(content: Json) -> Json:
    return {name: value for name, value in content.items() if name not in _OF_A_PREVIEW}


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
