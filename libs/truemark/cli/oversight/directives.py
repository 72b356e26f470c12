"""Directives from flags and from files. Oversight checks them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from truemark.cli.options import instant
from truemark.cli.oversight.common import OversightClient
from truemark.cli.terminal import tell
from truemark.engine.directives import Directive, Event
from truemark.engine.inputs import Tag
from truemark.errors import InputError
from truemark.proposals import UNTIMED
from truemark.v1 import inputs_pb2
from truemark.v1.intervention_service_pb2 import ListTagsRequest
from truemark.wire.mapping import to_message


def from_flags(
    event: str, at: str, venues: str, numbers: Mapping[str, str], **names: str
) -> inputs_pb2.Directive:
    try:
        kind = Event(event.lower().replace("-", "_"))
    except ValueError:
        problem = f"{event!r} is not an event" if event else "give an event or --file"
        raise InputError(f"{problem}; --help lists the events") from None
    fields: dict[str, Any] = {name: _number(name, text) for name, text in numbers.items() if text}
    fields |= {
        "time": instant("--at", at) if at else UNTIMED,
        "venues": re.findall(r"[^,\s]+", venues),
        **names,
    }
    try:
        return to_message(Directive(kind, **fields), inputs_pb2.Directive)
    except ValueError as error:
        raise InputError(str(error).replace("new_asset", "new-asset")) from None


def from_file(path: Path, ticker: str, oversight: OversightClient) -> list[inputs_pb2.Directive]:
    from truemark.readers.dataset import FileKind
    from truemark.readers.options import ReadOptions
    from truemark.readers.reader import read_dataset

    dataset = read_dataset([path], ReadOptions())
    if any(each.kind not in (FileKind.EVENTS, FileKind.TAGS) for each in dataset.files):
        raise InputError(f"{path} holds data, which `truemark import` takes with no approval")
    if ticker and dataset.directives:
        raise InputError("an events file names its own indices; leave out --ticker")
    tell(dataset.notes)
    directives = list(dataset.directives)
    if dataset.tags:
        now = oversight.interventions.ListTags(ListTagsRequest(ticker=ticker.upper()))
        current = {(each.tag, each.asset) for each in now.tags}
        directives += tag_changes(dataset.tags, current, now.clock, ticker)
    if not directives:
        raise InputError(f"{path} would change nothing")
    return [to_message(each, inputs_pb2.Directive) for each in directives]


def tag_changes(
    wanted: list[Tag], current: Iterable[tuple[str, str]], clock: int, ticker: str = ""
) -> Iterator[Directive]:
    """A file is the whole list for each tag that it names. `current` has tags and their assets."""
    named = {each.tag for each in wanted}
    held = {pair for pair in current if pair[0] in named}
    edges = {edge for each in wanted for edge in (each.since, each.until) if edge and edge > clock}
    for at in (clock, *sorted(edges)):
        due = {(t.tag, t.asset) for t in wanted if (t.since or 0) <= at < (t.until or at + 1)}
        for tag, asset in sorted(due ^ held):
            event = Event.TAG if (tag, asset) in due else Event.UNTAG
            yield Directive(event, UNTIMED if at == clock else at, ticker, asset, tag=tag)
        held = due


def _number(name: str, text: str) -> Decimal:
    try:
        return Decimal(text)
    except ArithmeticError:
        raise InputError(f"--{name}: {text!r} is not a number; write it as 1234.5") from None
