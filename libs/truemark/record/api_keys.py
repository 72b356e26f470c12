"""API keys. Each has 256 random bits, so a plain hash keeps it as safe as a slow one would."""

import re
import secrets
import time
from collections.abc import Collection
from dataclasses import dataclass
from hashlib import sha256

from sqlalchemy import ColumnElement, select, update

from truemark.engine.rulebook.document import TICKER_PATTERN
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.tables import api_keys

_KEY = re.compile(r"tm_[0-9a-f]{12}_[0-9a-f]{64}")
_MAX_NAME = 100


@dataclass(frozen=True)
class ApiKey:
    """What is known of a key. `tickers` is None for every index."""

    id: str
    name: str
    tickers: frozenset[str] | None
    calls_per_minute: int
    streams: int
    created: int
    revoked: int | None


class ApiKeys:
    """The subscribers' keys in the record. Only the hash of each key is stored."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def create(
        self, name: str, tickers: Collection[str] | None, *, calls_per_minute: int, streams: int
    ) -> tuple[str, str]:
        """Returns the id and the key, which cannot be had again."""
        if not (name.strip() and name.isprintable() and len(name) <= _MAX_NAME):
            raise InputError(f"a key's name is one line of 1 to {_MAX_NAME} characters")
        for ticker in tickers or ():
            if not re.fullmatch(TICKER_PATTERN, ticker):
                raise InputError(f"{ticker[:40]!r} is not a ticker")
        key_id = secrets.token_hex(6)
        key = f"tm_{key_id}_{secrets.token_hex(32)}"
        row = {
            "id": key_id,
            "name": name,
            "digest": _digest(key),
            "tickers": None if tickers is None else ",".join(sorted(set(tickers))),
            "calls_per_minute": calls_per_minute,
            "streams": streams,
            "created": time.time_ns(),
        }
        with self._database.writing() as connection:
            connection.execute(api_keys.insert(), row)
        return key_id, key

    def find(self, key: str) -> ApiKey | None:
        """The key, even if it has been revoked."""
        found = self._where(api_keys.c.digest == _digest(key)) if _KEY.fullmatch(key) else []
        return next(iter(found), None)

    def all(self) -> list[ApiKey]:
        """Oldest first."""
        return self._where()

    def in_force(self, ids: Collection[str]) -> set[str]:
        found = self._where(api_keys.c.id.in_(ids), api_keys.c.revoked.is_(None))
        return {key.id for key in found}

    def revoke(self, key_id: str) -> ApiKey:
        """A second time changes nothing."""
        found = next((key for key in self.all() if key.id == key_id), None)
        if found is None:
            # What was given may be a whole key, so it is not repeated.
            raise InputError("there is no key with that id; `truemark keys list` shows them")
        change = update(api_keys).where(api_keys.c.id == key_id, api_keys.c.revoked.is_(None))
        with self._database.writing() as connection:
            connection.execute(change.values(revoked=time.time_ns()))
        return found

    def _where(self, *conditions: ColumnElement[bool]) -> list[ApiKey]:
        query = select(api_keys).where(*conditions).order_by(api_keys.c.created)
        return [
            ApiKey(
                row.id,
                row.name,
                None if row.tickers is None else frozenset(filter(None, row.tickers.split(","))),
                row.calls_per_minute,
                row.streams,
                row.created,
                row.revoked,
            )
            for row in self._database.rows(query)
        ]


def _digest(key: str) -> str:
    return sha256(key.encode()).hexdigest()
