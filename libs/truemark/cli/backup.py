"""`truemark backup` and `truemark restore`."""

from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.options import DEFAULT_HOME, DatabaseUrl, Home
from truemark.cli.stores import ArchivePlace, Keys, holdings_of
from truemark.errors import InputError


def backup(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder to write.")],
    wait: Annotated[
        int,
        typer.Option(metavar="SECONDS", min=0, help="For a running stack's archive to catch up."),
    ] = 180,
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
    keys: Keys = None,
) -> None:
    """Copy the record, the archive and the signing keys, whether or not the stack is running."""
    from truemark.backup.backups import back_up
    from truemark.stack.home import Home as Folder

    may_grow = archive is not None or Folder(home).is_running()
    found = back_up(holdings_of(home, database_url, archive, keys), out, wait * may_grow)
    print(f"Wrote {out}: the record up to {found.clock}, and {found.entries:,} log entries.")
    print("It holds private keys and secrets: keep it encrypted.")


def restore(
    folder: Annotated[Path, typer.Argument(metavar="BACKUP", help="A folder from `backup`.")],
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
    keys: Keys = None,
) -> None:
    """Put a backup into a new home, or an empty database and archive. It overwrites nothing."""
    import os
    from contextlib import ExitStack

    from truemark.backup import backups
    from truemark.stack.home import Home as Folder

    with ExitStack() as stack:
        if not (database_url and archive and keys):
            stack.callback(os.close, Folder(home).lock())
            if any((home / "bus").glob("*")):
                raise InputError(f"{home} has been run before; restore into a new --home")
        target = holdings_of(home, database_url, archive, keys, is_new=True)
        stack.callback(target.database.engine.dispose)
        found = backups.restore(folder, target)
    print(f"Restored the record up to {found.clock}, and {found.entries:,} log entries.")
    print("Start the stack with the options that it had, and it carries on from there.")
