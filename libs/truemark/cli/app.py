"""The command line's root, with the options that belong to no command."""

from typing import Annotated

import typer

from truemark.cli.commands import Commands

app = typer.Typer(
    cls=Commands,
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
