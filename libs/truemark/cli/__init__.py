"""The `truemark` command. Each command imports what it needs when it runs, to keep help quick."""

import io
import os
import sys
from typing import Annotated

import typer

from truemark.cli.commands import Commands
from truemark.errors import InputError, UnavailableError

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


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A character that the locale cannot spell must not stop the command.
        sys.stdout.reconfigure(errors="replace")
    # gRPC's own library would otherwise write its notes among ours.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Nothing here multiplies matrices, and the threads that NumPy starts for that spin a while.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="truemark")
    except (InputError, UnavailableError) as error:
        print(f"truemark: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
