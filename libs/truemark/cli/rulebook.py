"""`truemark rulebook` and `truemark calendar`: what an index's rules say."""

import sys
from datetime import date, time
from shutil import get_terminal_size
from textwrap import fill
from time import time_ns
from typing import Annotated

import msgspec
import typer

from truemark.cli.options import Index, date_flag
from truemark.cli.terminal import console, table
from truemark.engine.instants import local_instant, rfc3339, to_datetime, zone
from truemark.engine.rulebook import to_json
from truemark.engine.upcoming import upcoming
from truemark.errors import InputError
from truemark.outputs import write_rows
from truemark.rulebooks import builtin_tickers, load_rulebook
from truemark.rulebooks.schema import schema_text
from truemark.rulebooks.summary import summary

rulebook = typer.Typer(no_args_is_help=True)


@rulebook.command("list")
def list_builtin() -> None:
    """List the built-in indices."""
    rulebooks = map(load_rulebook, builtin_tickers())
    rows = [(each.ticker, each.price.name, each.name) for each in rulebooks]
    console().print(table(("ticker", "prices", "name"), rows))


@rulebook.command()
def check(
    indices: Annotated[list[str], typer.Argument(metavar="INDEX...", help="Files or tickers.")],
) -> None:
    """Check rulebooks, and say in words what each does."""
    width = max(get_terminal_size((100, 0)).columns, 40)
    problems = []
    for index in indices:
        try:
            rules = load_rulebook(index)
        except InputError as error:
            problems.append(str(error))
            continue
        print(f"{rules.ticker} is valid: {rules.name}")
        for topic, text in summary(rules).items():
            print(fill(text, width, initial_indent=f"  {topic:12}", subsequent_indent=" " * 14))
    if problems:
        raise InputError("\ntruemark: ".join(problems))


@rulebook.command()
def show(index: Index) -> None:
    """Print a rulebook as the engine reads it: JSON, with all that is inherited or a default."""
    typer.echo(msgspec.json.format(to_json(load_rulebook(index)).encode()))


@rulebook.command()
def schema() -> None:
    """Print the JSON Schema of a rulebook file, for editors."""
    typer.echo(schema_text().encode(), nl=False)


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
    rules = load_rulebook(index)
    timezone = rules.schedule.timezone
    since = local_instant(start, time.min, timezone) if start else time_ns()
    until = local_instant(end, time.max, timezone) if end else None
    if until is not None and until < since:
        raise InputError(f"--end is {end}, before {start or 'today'}; give an earlier --start")
    items = upcoming(rules, since, until, count)
    if csv:
        rows = ([rfc3339(item.time), rules.ticker, item.step.value] for item in items)
        write_rows(sys.stdout, ["time", "ticker", "event"], rows)
        return
    print(f"{rules.ticker}: {rules.name}")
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
