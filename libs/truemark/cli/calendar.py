"""`truemark calendar`."""

from datetime import date
from typing import Annotated

import typer

from truemark.cli.options import Index, date_flag
from truemark.errors import InputError


def calendar(
    index: Index,
    start: Annotated[date | None, date_flag("--start", "From this day. Default: now.")] = None,
    end: Annotated[date | None, date_flag("--end", "Up to this day.")] = None,
    count: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, max=10_000, help="Without --end: this many rebalances or fixings."
        ),
    ] = 6,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """List an index's coming reviews, announcements, rebalances and disclosures, or its fixings."""
    import datetime
    import sys
    import time

    from truemark.cli.terminal import console, table
    from truemark.engine.instants import local_instant, rfc3339, to_datetime, zone
    from truemark.engine.upcoming import upcoming
    from truemark.outputs import write_rows
    from truemark.rulebooks import load_rulebook

    rulebook = load_rulebook(index)
    timezone = rulebook.schedule.timezone
    since = local_instant(start, datetime.time.min, timezone) if start else time.time_ns()
    until = local_instant(end, datetime.time.max, timezone) if end else None
    if until is not None and until < since:
        raise InputError(f"--end is {end}, before {start or 'today'}; give an earlier --start")
    items = upcoming(rulebook, since, until, count)
    if csv:
        rows = ([rfc3339(item.time), rulebook.ticker, item.step.value] for item in items)
        write_rows(sys.stdout, ["time", "ticker", "event"], rows)
        return
    print(f"{rulebook.ticker}: {rulebook.name}")
    lines = [
        (
            f"{to_datetime(item.time).astimezone(zone(timezone)):%a %Y-%m-%d %H:%M}",
            rfc3339(item.time),
            item.step.value,
            item.step.meaning,
        )
        for item in items
    ]
    header = (f"{timezone} clock", "UTC", "event", "")
    console().print(table(header, lines) if lines else "Nothing is scheduled.")
