"""`truemark oversight propose` and `release-close`, and the console's address."""

import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from truemark.cli.options import DEFAULT_HOME, Home, instant
from truemark.cli.oversight.common import OversightClient, PreviewOnly, Reason, Ticker, with_client
from truemark.cli.terminal import tell
from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.inputs import Tag
from truemark.errors import InputError
from truemark.proposals import INTERVENTION, UNTIMED
from truemark.readers.options import ReadOptions
from truemark.stack.home import Home as Folder
from truemark.v1 import inputs_pb2
from truemark.v1.intervention_pb2 import Intervention
from truemark.v1.intervention_service_pb2 import ListTagsRequest
from truemark.wire.mapping import to_message

app = typer.Typer()

_HELP = """Propose an intervention. It acts once a second person has approved it.

Without --ticker an event holds for every index. These are the events and their fields, of which
those in brackets may be left out:

\b
{}
"""


def _event_list() -> str:
    lines: list[str] = []
    for event in (each for each in Event if not each.has(Trait.AUTOMATIC)):
        rule = event.rule
        fields = [f"--{name}" for name in rule.needs]
        fields += (f"[--{name}]" for name in rule.may_have if name not in rule.needs)
        lines += " ".join([event, *fields]).replace("_", "-"), f"    {rule.description}"
    return "\n".join(lines)


def _field(name: str, metavar: str, text: str) -> object:
    return typer.Option(
        name, metavar=metavar, help=text, rich_help_panel="The event", show_default=False
    )


@app.command(help=_HELP.format(_event_list()))
@with_client
def propose(
    oversight: OversightClient,
    event: Annotated[
        str, typer.Argument(metavar="EVENT", help="One of those above.", show_default=False)
    ] = "",
    ticker: Annotated[str, _field("--ticker", "INDEX", "Only this index.")] = "",
    asset: Annotated[str, _field("--asset", "SYMBOL", "The asset concerned.")] = "",
    new_asset: Annotated[str, _field("--new-asset", "SYMBOL", "The coin that comes in.")] = "",
    venues: Annotated[str, _field("--venues", "A,B", "One venue or more.")] = "",
    ratio: Annotated[str, _field("--ratio", "N", "New coins for each old one.")] = "",
    weight: Annotated[str, _field("--weight", "N", "5% is 0.05.")] = "",
    amount: Annotated[str, _field("--amount", "N", "A price, a supply or index points.")] = "",
    tag: Annotated[str, _field("--tag", "NAME", "Such as security.")] = "",
    token: Annotated[str, _field("--token", "HEX", "A public key.")] = "",
    at: Annotated[str, _field("--at", "TIME", "From when, in UTC. Default: the approval.")] = "",
    file: Annotated[
        Path | None,
        typer.Option(
            "--file",
            metavar="PATH",
            help="In place of EVENT: an events file, or a tags file to match.",
        ),
    ] = None,
    reason: Reason = "",
    preview: PreviewOnly = False,
) -> None:
    _check_reason(reason, preview=preview)
    fields = {"asset": asset, "new_asset": new_asset, "tag": tag, "token": token}
    numbers = {"ratio": ratio, "weight": weight, "amount": amount}
    if file is None:
        directives = [from_flags(event, at, venues, numbers, ticker=ticker, **fields)]
    elif any((event, at, venues, *fields.values(), *numbers.values())):
        raise InputError("--file stands in place of an event and its fields; give one or the other")
    else:
        directives = from_file(file, ticker, oversight)
    body = Intervention(directives=directives)
    oversight.propose(INTERVENTION, body, reason, preview_only=preview)


@app.command()
@with_client
def release_close(
    oversight: OversightClient, ticker: Ticker, reason: Reason = "", preview: PreviewOnly = False
) -> None:
    """Propose to publish the closes of an index that were held for their size."""
    _check_reason(reason, preview=preview)
    body = Intervention(directives=[from_flags(Event.RELEASE_CLOSE, "", "", {}, ticker=ticker)])
    oversight.propose(INTERVENTION, body, reason, preview_only=preview)


@app.command()
def console(home: Home = DEFAULT_HOME) -> None:
    """Print the address of a local stack's web console. Sign in there with your staff key."""
    print(f"http://{Folder(home).running().address('oversight', 'web')}/")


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


def _check_reason(reason: str, *, preview: bool) -> None:
    if not (reason.strip() or preview):
        raise InputError("give a --reason, or --preview to see the effect alone")


def _number(name: str, text: str) -> Decimal:
    try:
        return Decimal(text)
    except ArithmeticError:
        raise InputError(f"--{name}: {text!r} is not a number; write it as 1234.5") from None
