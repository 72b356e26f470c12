"""`truemark export`, `backup` and `restore`: copies of the record and the archive."""

import os
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.endpoints import stores_of
from truemark.cli.options import DEFAULT_HOME, ArchivePlace, DatabaseUrl, Home, Keys, date_flag
from truemark.cli.terminal import tell
from truemark.errors import InputError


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
    from truemark.backup.export import export as export_period

    source = stores_of(home, database_url, archive, None)
    tell(
        export_period(
            source.database, source.archive, start, end, out, with_embargoed=with_embargoed
        )
    )
    print(f"Wrote {out}. It is for a regulator or an auditor, and not for the public.")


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
    found = back_up(stores_of(home, database_url, archive, keys), out, wait * may_grow)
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
    from truemark.backup import backups
    from truemark.stack.home import Home as Folder

    with ExitStack() as stack:
        if not (database_url and archive and keys):
            stack.callback(os.close, Folder(home).lock())
            if any((home / "bus").glob("*")):
                raise InputError(f"{home} has been run before; restore into a new --home")
        target = stores_of(home, database_url, archive, keys, is_new=True)
        stack.callback(target.database.engine.dispose)
        found = backups.restore(folder, target)
    print(f"Restored the record up to {found.clock}, and {found.entries:,} log entries.")
    print("Start the stack with the options that it had, and it carries on from there.")
