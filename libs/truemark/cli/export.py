"""`truemark export`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.options import DEFAULT_HOME, DatabaseUrl, Home, date_flag
from truemark.cli.stores import ArchivePlace, holdings_of


def export(
    start: Annotated[date, date_flag("--start", "The first day, in UTC.")],
    end: Annotated[date, date_flag("--end", "The last day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder to write.")],
    with_embargoed: Annotated[
        bool,
        typer.Option("--with-embargoed", help="Include what the public may not see yet."),
    ] = False,
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
) -> None:
    """Write a period's inputs, rulebooks, levels and decisions, for a regulator."""
    from truemark.backup import exporting
    from truemark.cli.terminal import tell

    source = holdings_of(home, database_url, archive, None)
    tell(
        exporting.export(
            source.database, source.archive, start, end, out, with_embargoed=with_embargoed
        )
    )
    print(f"Wrote {out}. It is for a regulator or an auditor, and not for the public.")
