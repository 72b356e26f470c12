"""From --home, or the flags that replace it, to a service's address or to the record."""

from pathlib import Path
from typing import TYPE_CHECKING

from truemark.client.connection import Endpoint
from truemark.errors import InputError
from truemark.stack.home import Home

if TYPE_CHECKING:
    from truemark.record.database import Database

# The secret in a home that lets its owner call each service.
_SECRETS = {"ingestion": "import", "publication": "api-key", "oversight": "staff-key"}


def endpoint_of(service: str, home: Path, server: str | None, key: str | None) -> Endpoint:
    if server is not None:
        return Endpoint(server, key)
    address = Home(home).running().address(service)
    return Endpoint(
        address, key or (Home(home).secret(_SECRETS[service]) if service in _SECRETS else None)
    )


def database_of(home: Path, url: str | None) -> "Database":
    """The record, with its schema brought up to date."""
    from truemark.record.database import Database

    if url is None and not (home / "record.db").is_file():
        raise InputError(
            f"{home} holds no record; run `truemark up` there first, or give --database-url"
        )
    database = Database(url or Home(home).database_url)
    database.migrate()
    return database
