"""The little that a frame's bulletins and release times depend on, besides the frame itself.

The writer reads it from the record. An audit, which cannot trust the record, keeps it in memory.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cached_property

from msgspec import Struct
from sqlalchemy import Connection, select

from truemark.engine.calculation.held_closes import is_held
from truemark.engine.results import Composition, Level, LevelFlag, LevelFrame, ProForma, Status
from truemark.engine.rulebook import Rulebook
from truemark.record import tables
from truemark.record.bulletins import BulletinRow, BulletinTopic
from truemark.record.head import parsed_rulebook, rulebook_versions
from truemark.record.levels import for_each_index, select_version_at
from truemark.v1 import levels_pb2
from truemark.wire.mapping import from_message

_levels, _bulletins = tables.levels, tables.bulletins

_LAST_STATUSES = for_each_index(
    _levels.c.time.desc(),
    _levels.c.revision == 0,
    # Only a held close has flags and no value.
    _levels.c.level.is_not(None) | (_levels.c.flags == ""),
    column=_levels.c.status,
)
_LAST_FLAGS = for_each_index(
    _bulletins.c.id.desc(),
    _bulletins.c.topic == BulletinTopic.FLAGS.value,
    column=_bulletins.c.details,
)


class History(ABC):
    """All that was published before a frame, and that frame's own rulebooks."""

    @abstractmethod
    def rulebooks(self, tickers: set[str]) -> Mapping[str, Sequence[Rulebook]]:
        """Each one's versions, oldest first."""

    @abstractmethod
    def version_at(self, ticker: str, at: int) -> int:
        """That of the last level up to an instant, as first published, or 0."""

    @abstractmethod
    def statuses(self) -> Mapping[str, str | None]:
        """Of each index's last level. A revision or a held close is no change of status."""

    @abstractmethod
    def flags(self, ticker: str) -> list[LevelFlag]:
        """Those that were last announced."""

    @abstractmethod
    def close_before(self, revised: Level) -> Decimal | None:
        """The value of the revision before."""

    @abstractmethod
    def members(self, ticker: str) -> set[str]:
        """Of the last composition."""

    @abstractmethod
    def pro_formas(self, ticker: str, review: int) -> list[ProForma]:
        """All that have come of one review."""

    @abstractmethod
    def last_text(self, ticker: str, title: str) -> str | None:
        """Of the bulletins with that title."""


class RecordedHistory(History):
    """Make one for each frame. It reads nothing until it is asked."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def rulebooks(self, tickers: set[str]) -> Mapping[str, Sequence[Rulebook]]:
        return rulebook_versions(self._connection, tickers)

    def version_at(self, ticker: str, at: int) -> int:
        return self._connection.scalar(select_version_at(ticker, at)) or 0

    def statuses(self) -> Mapping[str, str | None]:
        return dict(self._connection.execute(_LAST_STATUSES).all())

    def flags(self, ticker: str) -> list[LevelFlag]:
        return _flags_in(self._last_flags.get(ticker))

    def close_before(self, revised: Level) -> Decimal | None:
        query = select(_levels.c.level).filter_by(ticker=revised.ticker, time=revised.time)
        text = self._connection.scalar(query.order_by(_levels.c.revision.desc()).limit(1))
        return Decimal(text) if text else None

    def members(self, ticker: str) -> set[str]:
        table = tables.compositions
        query = select(table.c.message).filter_by(ticker=ticker)
        last = query.order_by(table.c.time.desc(), table.c.revision.desc()).limit(1)
        basket = levels_pb2.Composition.FromString(self._connection.scalar(last) or b"")
        return {each.asset for each in basket.constituents}

    def pro_formas(self, ticker: str, review: int) -> list[ProForma]:
        table = tables.pro_formas
        query = select(table.c.message).filter_by(ticker=ticker).where(table.c.time >= review)
        found = map(levels_pb2.ProForma.FromString, self._connection.scalars(query))
        return [
            each for each in (from_message(m, ProForma) for m in found) if each.review == review
        ]

    def last_text(self, ticker: str, title: str) -> str | None:
        query = select(_bulletins.c.text).filter_by(ticker=ticker, title=title)
        return self._connection.scalars(query.order_by(_bulletins.c.id.desc()).limit(1)).first()

    @cached_property
    def _last_flags(self) -> dict[str, str | None]:
        return dict(self._connection.execute(_LAST_FLAGS).all())


class Published(Struct):
    """What an audit remembers of the frames so far. All of it is by ticker."""

    # As JSON.
    rulebooks: dict[str, list[str]] = {}
    # Each version with the time of its first level.
    versions: dict[str, dict[int, int]] = {}
    statuses: dict[str, Status] = {}
    flags: dict[str, list[LevelFlag]] = {}
    # And by the time of the close.
    closes: dict[tuple[str, int], Decimal | None] = {}
    # The last one.
    compositions: dict[str, Composition] = {}
    # And by the time of the review.
    pro_formas: dict[tuple[str, int], list[ProForma]] = {}
    # And by the bulletin's title.
    texts: dict[tuple[str, str], str] = {}


class RememberedHistory(History):
    """For each frame in turn, call `adopt`, use it, and call `add`."""

    def __init__(self, past: Published) -> None:
        self._past = past

    def adopt(self, frame: LevelFrame) -> None:
        for document in frame.rulebooks:
            self._past.rulebooks.setdefault(parsed_rulebook(document).ticker, []).append(document)

    def add(self, frame: LevelFrame, bulletins: Sequence[BulletinRow]) -> None:
        past = self._past
        for level in frame.levels:
            if level.is_close:
                past.closes[level.ticker, level.time] = level.level
            if not level.revision:
                versions = past.versions.setdefault(level.ticker, {})
                versions.setdefault(level.rulebook_version, level.time)
            if not (level.revision or is_held(level)):
                past.statuses[level.ticker] = level.status
        for basket in frame.compositions:
            last = past.compositions.get(basket.ticker)
            if last is None or (basket.time, basket.revision) > (last.time, last.revision):
                past.compositions[basket.ticker] = basket
        for each in frame.pro_formas:
            past.pro_formas.setdefault((each.ticker, each.review), []).append(each)
        for row in bulletins:
            past.texts[row["ticker"], row["title"]] = row["text"]
            if row["topic"] == BulletinTopic.FLAGS:
                past.flags[row["ticker"]] = _flags_in(row["details"])

    def rulebooks(self, tickers: set[str]) -> Mapping[str, Sequence[Rulebook]]:
        known = self._past.rulebooks
        return {each: list(map(parsed_rulebook, known[each])) for each in tickers & known.keys()}

    def version_at(self, ticker: str, at: int) -> int:
        versions = self._past.versions.get(ticker, {})
        return max((each for each, time in versions.items() if time <= at), default=0)

    def statuses(self) -> Mapping[str, str | None]:
        return self._past.statuses

    def flags(self, ticker: str) -> list[LevelFlag]:
        return self._past.flags.get(ticker, [])

    def close_before(self, revised: Level) -> Decimal | None:
        return self._past.closes.get((revised.ticker, revised.time))

    def members(self, ticker: str) -> set[str]:
        last = self._past.compositions.get(ticker)
        return {each.asset for each in last.constituents} if last else set()

    def pro_formas(self, ticker: str, review: int) -> list[ProForma]:
        return list(self._past.pro_formas.get((ticker, review), ()))

    def last_text(self, ticker: str, title: str) -> str | None:
        return self._past.texts.get((ticker, title))


def _flags_in(details: str | None) -> list[LevelFlag]:
    """This may run for every level, and parsing the whole message takes ten times as long."""
    names = json.loads(details).get("flags", ()) if details else ()
    return [LevelFlag[name.removeprefix("LEVEL_FLAG_")] for name in names]
