"""Commands for changing, launching and ending indices."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from truemark.cli.options import DEFAULT_HOME, Home, Index, Server, date_flag, instant
from truemark.cli.oversight.calls import methodology_service
from truemark.cli.oversight.options import Number, PreviewOnly, Reason, StaffKey, Ticker

if TYPE_CHECKING:
    from truemark.v1.methodology_service_pb2 import DraftChangeRequest

app = typer.Typer()

Effective = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="A date (00:00 UTC) or an RFC 3339 time. Default: soonest."),
]
ShortNotice = Annotated[
    str, typer.Option(metavar="TEXT", help="Why the notice is shorter. Only with no licensee.")
]


@app.command()
def change(
    file: Index,
    reason: Reason = "",
    effective: Effective = None,
    material: Annotated[
        bool, typer.Option("--material", help="It is material, whatever the backtest says.")
    ] = False,
    changes_members: Annotated[
        bool, typer.Option("--changes-members", help="Members change ahead of a rebalance.")
    ] = False,
    short_notice: ShortNotice = "",
    preview: PreviewOnly = False,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: StaffKey = None,
) -> None:
    """Propose a new version of an index's rulebook. The reason is published with the notice."""
    request = _from_file(file, effective)
    request.change.material, request.change.changes_members = material, changes_members
    request.change.short_notice_reason = short_notice
    _propose(request, reason, preview, home, server, key)


@app.command()
def launch(
    file: Index,
    reason: Reason = "",
    effective: Effective = None,
    preview: PreviewOnly = False,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: StaffKey = None,
) -> None:
    """Propose a new index. It starts with no restart."""
    request = _from_file(file, effective)
    request.change.launches = True
    _propose(request, reason, preview, home, server, key)


@app.command()
def end(
    ticker: Ticker,
    on: Annotated[date, date_flag("--on", "The day of the last close.")],
    reason: Reason = "",
    short_notice: ShortNotice = "",
    preview: PreviewOnly = False,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: StaffKey = None,
) -> None:
    """Propose to end an index."""
    from truemark.v1.methodology_service_pb2 import DraftChangeRequest

    request = DraftChangeRequest(end_ticker=ticker.upper(), end_date=on.isoformat())
    request.change.short_notice_reason = short_notice
    _propose(request, reason, preview, home, server, key)


@app.command()
def mark_material(
    number: Number,
    reason: Reason,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: StaffKey = None,
) -> None:
    """For the committee: make a pending change material."""
    from truemark.v1.methodology_service_pb2 import MarkMaterialRequest

    with methodology_service(home, server, key) as (stub, options):
        stub.MarkMaterial(MarkMaterialRequest(proposal=number, reason=reason), **options)
    print(f"Proposal {number} is material: it needs compliance, and committee")


def _propose(
    request: "DraftChangeRequest",
    reason: str,
    preview: bool,
    home: Path,
    server: str | None,
    key: str | None,
) -> None:
    from truemark.cli.oversight.session import propose
    from truemark.cli.terminal import tell
    from truemark.proposals import METHODOLOGY

    with methodology_service(home, server, key) as (stub, options):
        draft = stub.DraftChange(request, **options)
    tell(draft.notes)
    propose(home, server, key, METHODOLOGY, draft.change, reason, preview_only=preview)


def _from_file(file: str, effective: str | None) -> "DraftChangeRequest":
    from truemark.engine.rulebook import to_json
    from truemark.rulebooks import builtin_tickers, load_rulebook
    from truemark.rulebooks.rulebook_file import read_rulebook_file
    from truemark.v1.methodology_service_pb2 import DraftChangeRequest
    from truemark.wire.mapping import timestamp

    request = DraftChangeRequest()
    request.change.rulebook = to_json(load_rulebook(file))
    if effective is not None:
        request.change.effective.CopyFrom(timestamp(instant("--effective", effective)))
    if file.upper() not in builtin_tickers():
        tables = read_rulebook_file(Path(file), file).tables
        request.extends = "extends" in tables
        request.stated_keys.extend(tables.get("unset", ()))
        for name, value in tables.items():
            is_table = isinstance(value, dict)
            request.stated_keys.extend([f"{name}.{key}" for key in value] if is_table else [name])
    return request
