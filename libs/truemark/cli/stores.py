"""From --home, or the flags that replace it, to the record, the archive and the signing keys."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from truemark.errors import InputError

if TYPE_CHECKING:
    from truemark.backup.backups import Stores

ArchivePlace = Annotated[
    str | None,
    typer.Option(
        "--archive",
        metavar="DIR|s3://...",
        envvar="TRUEMARK_ARCHIVE",
        help="The archive, in place of the home's.",
    ),
]
Keys = Annotated[
    Path | None,
    typer.Option(
        "--keys",
        metavar="DIR",
        envvar="TRUEMARK_SIGNING_KEYS",
        help="The folder of private keys, in place of the home's.",
    ),
]


def holdings_of(
    home: Path, url: str | None, archive: str | None, keys: Path | None, *, is_new: bool = False
) -> "Stores":
    from truemark.archive.segments import Archive
    from truemark.archive.store import open_store
    from truemark.backup.backups import Stores
    from truemark.record.database import Database
    from truemark.stack.home import Home as Folder

    database = Database(url or Folder(home).database_url)
    path = Path(database.engine.url.database or "")
    if database.is_sqlite and not (is_new or path.is_file()):
        raise InputError(f"there is no record at {path}; give another --home or --database-url")
    store = open_store(archive or str(Folder(home).archive))
    return Stores(database, Archive(store), keys or home / "signing")
