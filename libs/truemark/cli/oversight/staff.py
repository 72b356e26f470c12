"""`truemark oversight staff`, for the administrator of the database."""

from typing import Annotated

import typer

from truemark.cli.endpoints import database_of
from truemark.cli.options import DEFAULT_HOME, DatabaseUrl, Home
from truemark.cli.terminal import console, table
from truemark.errors import InputError

app = typer.Typer(help="Add, list and remove the people who may act.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="As the log of actions will show it.")]


@app.command()
def add(
    name: Name,
    role: Annotated[
        list[str],
        typer.Option(
            "--role", metavar="ROLE", help="operator, compliance, committee or auditor. Repeats."
        ),
    ],
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
) -> None:
    """Add a person, and print their key. Only its hash is kept."""
    from truemark.record.staff import Role, add_person

    if unknown := set(role) - set(Role):
        raise InputError(f"{min(unknown)!r} is not a role; use {', '.join(Role)}")
    print(add_person(database_of(home, database_url), name, list(map(Role, role))))


@app.command("list")
def list_staff(home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """List the staff and their roles."""
    from truemark.record.staff import active_staff

    with database_of(home, database_url).reading() as connection:
        rows = [
            (name, ", ".join(sorted(each.roles))) for name, each in active_staff(connection).items()
        ]
    console().print(table(("name", "roles"), rows) if rows else "Nobody yet.")


@app.command()
def remove(name: Name, home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """End a person's access. Their approvals of open proposals count no more."""
    from truemark.record.staff import remove_person

    remove_person(database_of(home, database_url), name)
    print(f"Removed {name}")
