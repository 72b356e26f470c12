"""`truemark signing`."""

from pathlib import Path

import typer

from truemark.cli.options import DEFAULT_HOME, DatabaseUrl, Home
from truemark.cli.stores import Keys
from truemark.errors import InputError

app = typer.Typer(help="The keys that sign levels.", no_args_is_help=True)


@app.command()
def new(home: Home = DEFAULT_HOME, keys: Keys = None) -> None:
    """Make a key and print its public half. It signs once a directive brings it in."""
    from truemark.signing.keys import Keyring

    print(Keyring(keys or home / "signing").new().public_key)


@app.command("list")
def list_keys(
    home: Home = DEFAULT_HOME,
    keys: Keys = None,
    database_url: DatabaseUrl = None,
) -> None:
    """List the record's keys, oldest first, and then the folder's unused ones."""
    from truemark.cli.terminal import console, table
    from truemark.signing.keys import Keyring
    from truemark.stack.home import Home as Folder

    folder = keys or home / "signing"
    files = {key.public_key: path.name for path, key in Keyring(folder).files().items()}
    used = _used(database_url or Folder(home).database_url)
    rows = [
        (key, "retired" if number < len(used) else "signing", since, files.get(key, "absent"))
        for number, (key, since) in enumerate(used, 1)
    ]
    rows += [(key, "unused", "", name) for key, name in files.items() if key not in dict(used)]
    if not rows:
        raise InputError(f"there is no key in {folder}; make one with `truemark signing new`")
    console().print(table(("public key", "state", "since", "private key"), rows))


def _used(url: str) -> list[tuple[str, str]]:
    from sqlalchemy import select

    from truemark.engine.instants import rfc3339
    from truemark.record.database import Database
    from truemark.record.tables.proof import signing_keys

    database = Database(url)
    if database.is_sqlite and not Path(database.engine.url.database or "").is_file():
        return []
    with database.reading() as connection:
        rows = connection.execute(select(signing_keys).order_by(signing_keys.c.number))
        return [(row.public_key, rfc3339(row.clock)) for row in rows]
