"""Commands for cases, and for venues' scorecards and reviews."""

from decimal import Decimal
from typing import Annotated

import typer

from truemark.cli.oversight.common import OversightClient, print_exhibits, when, with_client
from truemark.cli.terminal import console, table
from truemark.v1.oversight_service_pb2 import (
    Case,
    CloseCaseRequest,
    GetCaseRequest,
    GetVenueReviewRequest,
    JudgeVenueRequest,
    ListCasesRequest,
    ListScorecardsRequest,
    VenueReview,
)

app = typer.Typer()

CaseNumber = Annotated[int, typer.Argument(metavar="CASE", min=1, max=2**31, help="Its number.")]
Note = Annotated[
    str, typer.Option("--note", metavar="TEXT", help="What you found. It is kept for good.")
]


venue_review = typer.Typer(help="Judge venues against the nine criteria.", no_args_is_help=True)
app.add_typer(venue_review, name="venue-review")


@app.command()
@with_client
def cases(
    oversight: OversightClient,
    every: Annotated[bool, typer.Option("--all", help="Closed cases too.")] = False,
) -> None:
    """List the open cases, newest first."""

    found: list[Case] = []
    request = ListCasesRequest(open_only=not every)
    while page := oversight.surveillance.ListCases(request).cases:
        found += page
        request.before_id = page[-1].id
    rows = [
        (
            str(each.id),
            each.kind,
            when(each.began),
            when(each.ended) if each.HasField("ended") else "",
            *([each.closed_by] if every else []),
            each.summary,
        )
        for each in found
    ]
    header = ("case", "kind", "began", "ended", *(["closed by"] if every else []), "")
    console().print(table(header, rows) if rows else "No cases." if every else "No open cases.")


@app.command()
@with_client
def case(oversight: OversightClient, number: CaseNumber) -> None:
    """Show a case with its evidence."""
    found = oversight.surveillance.GetCase(GetCaseRequest(id=number)).case
    _print_case(found)
    print_exhibits(found.evidence)


@app.command()
@with_client
def close_case(oversight: OversightClient, number: CaseNumber, note: Note) -> None:
    """Close a case, whether or not its incident has ended."""
    _print_case(oversight.surveillance.CloseCase(CloseCaseRequest(id=number, note=note)).case)


def _print_case(found: Case) -> None:
    out = console()
    out.print(f"Case {found.id}, {found.kind}: {found.summary}")
    end = f"ended {when(found.ended)}" if found.HasField("ended") else "has not ended"
    out.print(f"It began {when(found.began)}, and {end}.")
    if found.HasField("closed"):
        out.print(f"Closed by {found.closed_by}, {when(found.closed)}: {found.note}")
    else:
        out.print("The case is open.")


@app.command()
@with_client
def scorecards(
    oversight: OversightClient,
    venue: Annotated[str, typer.Option(metavar="NAME", help="Only this venue.")] = "",
    days: Annotated[int, typer.Option(metavar="N", min=1, max=366, help="The latest days.")] = 7,
) -> None:
    """Show each venue's availability, deviation and share of the volume, per UTC day."""
    reply = oversight.surveillance.ListScorecards(ListScorecardsRequest(venue=venue, days=days))
    rows = []
    for card in reply.scorecards:
        fractions = card.availability, card.mean_deviation, card.max_deviation, card.volume_share
        shown = (f"{Decimal(each):.2%}" if each else "" for each in fractions)
        rows.append((card.day, card.venue, *shown, f"{Decimal(card.volume):,.0f}"))
    figures = ("availability", "mean deviation", "max deviation", "volume share", "volume, USD")
    console().print(table(("day", "venue", *figures), rows, figures) if rows else "No scorecards.")


@venue_review.command()
@with_client
def show(
    oversight: OversightClient,
    number: Annotated[
        int | None,
        typer.Argument(metavar="[CASE]", min=1, max=2**31, help="Default: the latest review."),
    ] = None,
) -> None:
    """Show a review: what was measured, and what has been judged."""
    request = GetVenueReviewRequest(case_id=number or 0)
    _print_review(oversight.surveillance.GetVenueReview(request).review)


@venue_review.command()
@with_client
def judge(
    oversight: OversightClient,
    number: CaseNumber,
    venue: Annotated[str, typer.Argument(metavar="VENUE", help="As the review names it.")],
    criteria: Annotated[
        list[int], typer.Argument(metavar="CRITERION...", min=1, max=9, help="From 1 to 9.")
    ],
    met: Annotated[bool, typer.Option("--met/--not-met", help="Your judgement.")],
    note: Note,
) -> None:
    """Record whether a venue meets some criteria. The ninth is for the committee."""
    request = JudgeVenueRequest(case_id=number, venue=venue, criteria=criteria, met=met, note=note)
    _print_review(oversight.surveillance.JudgeVenue(request).review, venue)


def _print_review(review: VenueReview, only: str = "") -> None:
    _print_case(review.case)
    out = console()
    for venue in [only] if only else sorted({each.venue for each in review.judgements}):
        rows = [
            (
                f"{each.criterion}. {each.question}",
                each.measured,
                ("met" if each.met else "not met") if each.HasField("met") else "",
                f"{each.judged_by}: {each.note}" if each.judged_by else "",
            )
            for each in review.judgements
            if each.venue == venue
        ]
        out.print()
        out.print(table((venue, "measured", "judgement", ""), rows))
    judged = sum(each.HasField("met") for each in review.judgements)
    out.print(f"\n{judged} of {len(review.judgements)} are judged.")
