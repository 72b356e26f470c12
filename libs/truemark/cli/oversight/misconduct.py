"""Commands for confidential reports of misconduct."""

from typing import Annotated

import typer

from truemark.cli.oversight.common import OversightClient, Text, when, with_client
from truemark.cli.terminal import console, tell
from truemark.v1.methodology_service_pb2 import (
    FileReportRequest,
    ListReportsRequest,
    ResolveReportRequest,
)

app = typer.Typer()


@app.command()
@with_client
def report(
    oversight: OversightClient,
    text: Text,
    about: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Staff whom it concerns. They cannot read it. Repeats."),
    ] = None,
    anonymous: Annotated[bool, typer.Option("--anonymous", help="Keep your name nowhere.")] = False,
) -> None:
    """Report misconduct to compliance, in confidence."""
    request = FileReportRequest(text=text, about=about, anonymous=anonymous)
    filed = oversight.methodology.FileReport(request)
    print(f"Report {filed.id} is filed{', without your name' if anonymous else ''}")
    if not filed.readers:
        tell(["nobody can read it until compliance has a person whom it does not name"])


@app.command()
@with_client
def reports(
    oversight: OversightClient,
    every: Annotated[bool, typer.Option("--all", help="Resolved ones too.")] = False,
) -> None:
    """For compliance: read the open reports of misconduct."""
    found = oversight.methodology.ListReports(ListReportsRequest(resolved_too=every)).reports
    out = console()
    for each in found:
        source = f"from {each.reporter}" if each.reporter else "anonymous"
        about = f", about {', '.join(each.about)}" if each.about else ""
        out.print(f"Report {each.id}, {when(each.filed)}, {source}{about}\n{each.text}")
        out.print(f"Resolved by {each.resolver}: {each.resolution}\n" if each.resolver else "")
    if not found:
        out.print("No reports.")


@app.command()
@with_client
def resolve_report(
    oversight: OversightClient,
    number: Annotated[int, typer.Argument(metavar="REPORT", min=1, max=2**31)],
    text: Text,
) -> None:
    """For compliance: close a report, saying what was found and done."""
    oversight.methodology.ResolveReport(ResolveReportRequest(id=number, resolution=text))
    print(f"Report {number} is resolved")
