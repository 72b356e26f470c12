"""`truemark oversight propose`, and the console's address."""

from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.options import DEFAULT_HOME, Home
from truemark.cli.oversight.common import OversightClient, PreviewOnly, Reason, with_client
from truemark.engine.directives import Event, Trait
from truemark.errors import InputError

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
    from truemark.cli.oversight.directives import from_file, from_flags
    from truemark.proposals import INTERVENTION
    from truemark.v1.intervention_pb2 import Intervention

    if not (reason.strip() or preview):
        raise InputError("give a --reason, or --preview to see the effect alone")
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
def console(home: Home = DEFAULT_HOME) -> None:
    """Print the address of a local stack's web console. Sign in there with your staff key."""
    from truemark.stack.home import Home as Folder

    print(f"http://{Folder(home).running().address('oversight', 'web')}/")
