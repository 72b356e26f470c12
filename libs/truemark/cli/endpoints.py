"""From --home, or the flags that replace it, to a service's address or to the stored data."""

from pathlib import Path
from typing import TYPE_CHECKING

from truemark.errors import InputError

if TYPE_CHECKING:
    from truemark.backup.backups import Stores
    from truemark.client.connection import Endpoint
    from truemark.record.database import Database

# The secret in a home that lets its owner call each service.
_SECRETS = {"ingestion": "import", "publication": "api-key", "oversight": "staff-key"}


def endpoint_of(service: str, home: Path, server: str | None, key: str | None) -> "Endpoint":
    from truemark.client.connection import Endpoint
    from truemark.stack.home import Home

    if server is not None:
        return Endpoint(server, key)
    address = Home(home).running().address(service)
    return Endpoint(
        address, key or (Home(home).secret(_SECRETS[service]) if service in _SECRETS else None)
    )


def database_of(home: Path, url: str | None) -> "Database":
    """The record, with its schema brought up to date."""
    from truemark.record.database import Database
    from truemark.stack.home import Home

    if url is None and not (home / "record.db").is_file():
        raise InputError(
            f"{home} holds no record; run `truemark up` there first, or give --database-url"
        )
    database = Database(url or Home(home).database_url)
    database.migrate()
    return database


def stores_of(
    home: Path, url: str | None, archive: str | None, keys: Path | None, *, is_new: bool = False
) -> "Stores":
    """The record, the archive and the signing keys. Each flag replaces the home's own."""
    from truemark.archive.segments import Archive
    from truemark.archive.store import open_store
    from truemark.backup.backups import Stores
    from truemark.record.database import Database
    from truemark.stack.home import Home

    database = Database(url or Home(home).database_url)
    path = Path(database.engine.url.database or "")
    if database.is_sqlite and not (is_new or path.is_file()):
        raise InputError(f"there is no record at {path}; give another --home or --database-url")
    store = open_store(archive or str(Home(home).archive))
    return Stores(database, Archive(store), keys or home / "signing")
