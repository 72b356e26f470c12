"""A period of the input log, as files that a person can read."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from truemark.backup.folders import write_json
from truemark.engine.directives import Directive
from truemark.engine.inputs import (
    AssetSet,
    FxBatch,
    MarketBatch,
    QuoteBatch,
    TagSet,
    TradeBatch,
)
from truemark.engine.instants import rfc3339
from truemark.engine.log import Body, Entry, Restatement
from truemark.engine.outcome import unpacked
from truemark.outputs import append_rows
from truemark.proposals import LoggedDecisions, proposal_of
from truemark.signing.canonical_json import Json
from truemark.signing.layouts import DIRECTIVE, RESTATEMENT, TAG_SET
from truemark.wire.entries import Logged, usable_entry

_HEADERS = {
    "trades": ["venue", "base", "quote", "price", "size", "id"],
    "quotes": ["venue", "base", "quote", "bid", "ask"],
    "market": ["asset", "field", "value"],
    "fx": ["base", "quote", "rate", "source"],
}


class Inputs(Struct):
    """`clock` is how far the archive reaches. `proposals` are those behind what was written."""

    clock: int
    proposals: set[int]


def write_inputs(folder: Path, messages: Iterable[Logged], period: range) -> Inputs:
    """Data by its own time; decisions and reference data from the log's start, as they stand."""
    folder.mkdir()
    decided, proposals = LoggedDecisions(), set[int | None]()
    documents: dict[str, list[Json]] = {"directives": [], "restatements": [], "reference": []}
    with ExitStack() as stack:
        files: dict[str, TextIO] = {}
        for kind, header in _HEADERS.items():
            path = folder / f"{kind}.csv"
            files[kind] = stack.enter_context(path.open("w", encoding="utf-8", newline=""))
            append_rows(files[kind], [["time", *header, "position", "received"]])
        for message, entry in _counted(messages, decided):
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
    return Inputs(decided.progress.clock, {each for each in proposals if each is not None})


def _counted(
    messages: Iterable[Logged], decided: LoggedDecisions
) -> Iterator[tuple[Logged, Entry]]:
    """Without what the services set aside, and without what was sent twice."""
    for message in messages:
        if (entry := usable_entry(message)) and decided.read(message.position, entry):
            yield message, entry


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
        revised = [each.time for each in outcome.levels] + [c.time for c in outcome.compositions]
        if clock < period.stop or any(time in period for time in revised):
            return "restatements", RESTATEMENT.write(replace(body, outcome=[]))
    return None
