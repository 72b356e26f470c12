"""The root of the command line: the table of commands, and the overview that `--help` prints."""

from collections.abc import Callable
from inspect import getdoc
from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.padding import Padding
from rich.panel import Panel
from rich.table import Table
from typer.core import TyperGroup, TyperOption

# By their heading in the overview. Each is a function, or a Typer app of subcommands, in `cli`.
_GROUPS = {
    "With files": {
        "backtest": "backtest:backtest",
        "prices": "prices:prices",
        "inspect": "inspect:inspect",
        "calendar": "rulebook:calendar",
        "rulebook": "rulebook:app",
    },
    "Running the services": {
        "up": "services:up",
        "serve": "services:serve",
        "migrate": "services:migrate",
        "status": "services:status",
        "import": "services:import_files",
        "oversight": "oversight:app",
        "keys": "access:keys_app",
        "recipients": "access:recipients_app",
        "signing": "access:signing_app",
    },
    "Reading and checking the record": {
        "levels": "record:levels",
        "deliver": "deliver:deliver",
        "explain": "record:explain",
        "evidence": "record:evidence",
        "verify": "record:verify",
        "audit": "record:audit",
    },
    "Keeping the record": {
        "export": "backup:export",
        "backup": "backup:backup",
        "restore": "backup:restore",
    },
}
_COMMANDS = {name: place for group in _GROUPS.values() for name, place in group.items()}


class _LazyGroup(TyperGroup):
    """Builds only the command that is run, since Typer is slow to build them all."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _hide_flag_types(self)
        rest = super().parse_args(ctx, args)
        named = [name for name in args[:1] if name in _COMMANDS]
        # A mistyped name is compared with them all.
        for name in named or _COMMANDS:
            self.add_command(_build(name), name)
        return rest

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """As Typer would, but without building every command and importing a Markdown parser."""
        options = {each.opts[0]: each.help for each in ctx.command.get_params(ctx)}
        panels = {"Options": options} | {
            title: {name: _summary(name) for name in group} for title, group in _GROUPS.items()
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


def _load(name: str) -> typer.Typer | Callable[..., None]:
    found: typer.Typer | Callable[..., None] = resolve_name(f"truemark.cli.{_COMMANDS[name]}")
    return found


def _summary(name: str) -> str:
    found = _load(name)
    text = found.info.help if isinstance(found, typer.Typer) else getdoc(found)
    return " ".join((text or "").partition("\n\n")[0].split())


def _build(name: str) -> Any:
    found, parent = _load(name), typer.Typer(add_completion=False)
    if isinstance(found, typer.Typer):
        parent.add_typer(found, name=name)
    else:
        parent.command(name)(found)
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
