"""The root of the command line: the table of commands, and the overview that `--help` prints."""

# A line of help reads best unbroken.
# ruff: noqa: E501

from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.padding import Padding
from rich.panel import Panel
from rich.table import Table
from typer.core import TyperCommand, TyperGroup, TyperOption

# By their heading in the overview: each command's module in `cli`, its name there, and its line of
# help. A command is a function, or a Typer app of subcommands.
_GROUPS = {
    "With files": {
        "backtest:backtest": "Compute an index over files, and write its levels, its constituents and a report.",
        "prices:prices": "Write a price method's series in USD, stamped with each window's end.",
        "inspect:inspect": "Show what input files hold: kinds, layouts, spans, gaps, duplicates and rejected rows.",
        "rulebook:calendar": "List an index's coming reviews, announcements, rebalances and disclosures, or its fixings.",
        "rulebook:rulebook": "List, check and show rulebooks.",
    },
    "Running the services": {
        "up:up": "Run NATS and the six services on this machine, on simulated data unless told otherwise.",
        "services:serve": "Run one service, set up by TRUEMARK_* variables.",
        "services:migrate": "Bring the record's schema up to date. It is safe while the services run.",
        "monitor:status": "Show how each service and feed is doing, and what each index is waiting for.",
        "import_files:import_": "Send trades, quotes, market data or FX to a live stack. Sending them twice is harmless.",
        "oversight:oversight": "Watch, intervene, correct and change the rules.",
        "access:keys": "Create, list and revoke API keys.",
        "access:recipients": "Choose who gets notices by mail or webhook.",
        "access:signing": "The keys that sign levels.",
    },
    "Reading and checking the record": {
        "monitor:levels": "Fetch an index's published closes.",
        "deliver:deliver": "Work out the coins, or the cash, that tokens of an index come to. Nothing is bought.",
        "evidence:explain": "Show how a level arose: members, fee, FX, each venue's price, and what was left out.",
        "evidence:evidence": "Save a level with its rulebook, prior state and raw inputs, for `truemark verify`.",
        "evidence:verify": "Check a level's signature, and recompute it from its evidence. It needs no network.",
        "stores:audit": "Recompute the record, or a period of it, from the archive, and check its chains and signatures.",
    },
    "Keeping the record": {
        "stores:export": "Write a period's inputs, rulebooks, levels and decisions, for a regulator.",
        "stores:checkpoint": "Make the checkpoints that are due. A running stack does that by itself.",
        "stores:backup": "Copy the record, the archive and the signing keys, whether or not the stack is running.",
        "stores:restore": "Put a backup into a new home, or an empty database and archive. It overwrites nothing.",
    },
}


def _name(place: str) -> str:
    return place.partition(":")[2].rstrip("_")


_COMMANDS = {
    _name(place): (place, text) for group in _GROUPS.values() for place, text in group.items()
}


class _LazyGroup(TyperGroup):
    """Imports only the command that is run, so that none waits for the others' libraries."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _hide_flag_types(self)
        # Typer needs only the names, to list them and to suggest one in place of a mistyped one.
        self.commands = {name: TyperCommand(name) for name in _COMMANDS}
        return super().parse_args(ctx, args)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return _build(cmd_name) if cmd_name in _COMMANDS else None

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """As Typer would, but from the table alone."""
        options = {each.opts[0]: each.help for each in ctx.command.get_params(ctx)}
        panels = {"Options": options} | {
            title: {_name(place): text for place, text in group.items()}
            for title, group in _GROUPS.items()
        }
        width = max(len(name) for rows in panels.values() for name in rows)
        console = Console(markup=False, highlight=False, emoji=False)
        console.print(Padding(f"{self.get_usage(ctx)}\n\n{self.help}", 1))
        for title, rows in panels.items():
            table = Table.grid(padding=(0, 2))
            table.add_column(style="bold cyan", no_wrap=True)
            for name, text in rows.items():
                table.add_row(name.ljust(width), text)
            console.print(Panel(table, title=title, title_align="left", border_style="dim"))


def _build(name: str) -> Any:
    place, text = _COMMANDS[name]
    found, parent = resolve_name(f"truemark.cli.{place}"), typer.Typer(add_completion=False)
    if isinstance(found, typer.Typer):
        parent.add_typer(found, name=name, help=text)
    else:
        parent.command(name, help=text)(found)
    command = typer.main.get_group(parent).commands[name]
    _hide_flag_types(command)
    return command


def _hide_flag_types(command: Any) -> None:
    """Typer puts `<bool>` beside a flag, as if it took a value."""
    for parameter in command.get_params(command.context_class(command)):
        if isinstance(parameter, TyperOption) and parameter.is_flag:
            parameter.metavar = ""
    for each in getattr(command, "commands", {}).values():
        _hide_flag_types(each)


app = typer.Typer(
    cls=_LazyGroup,
    help="Exact, explainable and reproducible crypto reference prices and indices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"truemark {version('truemark')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None: ...
