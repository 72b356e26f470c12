"""Every index's latest level. Each open page polls for it, so it is read once for each frame."""

from decimal import Decimal
from functools import lru_cache
from threading import Lock

from truemark.engine.decimals import plain, rounded
from truemark.engine.rulebook import Rulebook
from truemark.record.catalog import Catalog, Viewer
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.v1.levels_pb2 import Level
from truemark.wire.mapping import instant
from truemark_publication.web.request import Facts


class Boards:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._at_position = lru_cache(maxsize=32)(self._read)
        self._reading = Lock()

    def of(self, viewer: Viewer) -> list[Facts]:
        with self._reading:
            return self._at_position(viewer, read_head(self._database).position)

    def _read(self, viewer: Viewer, _position: int) -> list[Facts]:
        catalog = Catalog(self._database, viewer)
        return [quote(catalog, rulebook) for rulebook in catalog.rulebooks().values()]


def quote(catalog: Catalog, rulebook: Rulebook) -> Facts:
    latest = catalog.latest(rulebook.ticker)
    before = latest and _reference(catalog, latest)
    return {
        "ticker": rulebook.ticker,
        "name": rulebook.name,
        "kind": "fixing" if rulebook.is_fixing else "basket",
        "currency": rulebook.currency,
        "rulebook_version": rulebook.version,
        "simulated": catalog.simulated,
        "latest": latest,
        "change": _change(before, latest),
        "change_since": before,
    }


def _reference(catalog: Catalog, latest: Level) -> Level | None:
    """The close before, or on an index's first day its first level."""
    until = instant(latest.time) - 1
    close = catalog.latest(latest.ticker, until, closes_only=True)
    return close or next(iter(catalog.history(latest.ticker, end=until, limit=1)), None)


def _change(before: Level | None, after: Level | None) -> str | None:
    if not (before and after and before.level and after.level and Decimal(before.level) > 0):
        return None
    return plain(rounded(Decimal(after.level) / Decimal(before.level) - 1, 8) + 0)
