"""Commands for changing, launching and ending indices, and for consultations and reviews."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.options import Index, date_flag, instant
from truemark.cli.oversight.common import (
    Number,
    OversightClient,
    PreviewOnly,
    Reason,
    Text,
    Ticker,
    when,
    with_client,
)
from truemark.cli.terminal import console, table, tell
from truemark.engine.rulebook import to_json
from truemark.proposals import METHODOLOGY
from truemark.rulebooks import builtin_tickers, load_rulebook
from truemark.rulebooks.rulebook_file import read_rulebook_file
from truemark.v1.methodology_service_pb2 import (
    AddCommentRequest,
    DraftChangeRequest,
    GetConsultationRequest,
    ListPeriodicReviewsRequest,
    MarkMaterialRequest,
    RecordPeriodicReviewRequest,
    ReplyToCommentRequest,
)
from truemark.wire.mapping import timestamp

app = typer.Typer()

Effective = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="A date (00:00 UTC) or an RFC 3339 time. Default: soonest."),
]
ShortNotice = Annotated[
    str, typer.Option(metavar="TEXT", help="Why the notice is shorter. Only with no licensee.")
]


@app.command()
@with_client
def change(
    oversight: OversightClient,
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
) -> None:
    """Propose a new version of an index's rulebook. The reason is published with the notice."""
    request = _from_file(file, effective)
    request.change.material, request.change.changes_members = material, changes_members
    request.change.short_notice_reason = short_notice
    _propose(oversight, request, reason, preview)


@app.command()
@with_client
def launch(
    oversight: OversightClient,
    file: Index,
    reason: Reason = "",
    effective: Effective = None,
    preview: PreviewOnly = False,
) -> None:
    """Propose a new index. It starts with no restart."""
    request = _from_file(file, effective)
    request.change.launches = True
    _propose(oversight, request, reason, preview)


@app.command()
@with_client
def end(
    oversight: OversightClient,
    ticker: Ticker,
    on: Annotated[date, date_flag("--on", "The day of the last close.")],
    reason: Reason = "",
    short_notice: ShortNotice = "",
    preview: PreviewOnly = False,
) -> None:
    """Propose to end an index."""
    request = DraftChangeRequest(end_ticker=ticker.upper(), end_date=on.isoformat())
    request.change.short_notice_reason = short_notice
    _propose(oversight, request, reason, preview)


@app.command()
@with_client
def mark_material(oversight: OversightClient, number: Number, reason: Reason) -> None:
    """For the committee: make a pending change material."""
    oversight.methodology.MarkMaterial(MarkMaterialRequest(proposal=number, reason=reason))
    print(f"Proposal {number} is material: it needs compliance, and committee")


def _propose(
    oversight: OversightClient, request: DraftChangeRequest, reason: str, preview: bool
) -> None:
    draft = oversight.methodology.DraftChange(request)
    tell(draft.notes)
    oversight.propose(METHODOLOGY, draft.change, reason, preview_only=preview)


def _from_file(file: str, effective: str | None) -> DraftChangeRequest:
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


@app.command()
@with_client
def comment(
    oversight: OversightClient,
    number: Number,
    commenter: Annotated[str, typer.Option("--from", metavar="NAME", help="Whose it is.")],
    text: Text,
    confidential: Annotated[
        bool, typer.Option("--confidential", help="Publish neither it nor its reply.")
    ] = False,
) -> None:
    """Enter a comment that was received on a change under notice."""
    request = AddCommentRequest(
        proposal=number, commenter=commenter, text=text, confidential=confidential
    )
    entered = oversight.methodology.AddComment(request)
    print(f"Comment {entered.id} is {'confidential' if confidential else 'published'}")


@app.command()
@with_client
def reply(
    oversight: OversightClient,
    number: Annotated[int, typer.Argument(metavar="COMMENT", min=1, max=2**31)],
    text: Text,
) -> None:
    """Reply to a comment."""
    sent = oversight.methodology.ReplyToComment(ReplyToCommentRequest(id=number, text=text))
    print(f"The reply is {'published' if sent.published else 'confidential; send it yourself'}")


@app.command()
@with_client
def consultation(oversight: OversightClient, number: Number) -> None:
    """Show a change's notice, with its comments and replies."""
    found = oversight.methodology.GetConsultation(GetConsultationRequest(proposal=number))
    out = console()
    out.print(
        f"{found.ticker} version {found.version}: notice from {when(found.announced)} to "
        f"{when(found.effective)}; {found.stage}"
    )
    for each in found.comments:
        mark = ", confidential" if each.confidential else ""
        out.print(f"\nComment {each.id}, from {each.commenter}, {when(each.time)}{mark}")
        out.print(each.text)
        out.print(f"Reply: {each.reply}" if each.reply else "It has no reply.")


@app.command()
@with_client
def reviews(oversight: OversightClient) -> None:
    """List when each methodology is next to be reviewed."""
    found = oversight.methodology.ListPeriodicReviews(ListPeriodicReviewsRequest()).reviews
    rows = [
        (
            each.ticker,
            each.every,
            when(each.due),
            "overdue" if each.overdue else "",
            f"{when(each.last)} by {each.reviewer}: {each.findings}" if each.reviewer else "never",
        )
        for each in found
    ]
    header = ("index", "every", "due", "", "last review")
    console().print(table(header, rows) if rows else "No index is running.")


@app.command()
@with_client
def record_review(
    oversight: OversightClient,
    ticker: Ticker,
    findings: Annotated[str, typer.Option(metavar="TEXT", help="They are kept for good.")],
) -> None:
    """For the committee or compliance: record the periodic review of a methodology."""
    request = RecordPeriodicReviewRequest(ticker=ticker.upper(), findings=findings)
    due = oversight.methodology.RecordPeriodicReview(request).due
    print(f"The next review of {request.ticker} is due by {when(due)}")
