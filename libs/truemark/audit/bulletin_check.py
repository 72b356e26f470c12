"""Comparing the record's bulletins with those that the recomputed frames give."""

from collections.abc import Iterator, Mapping
from itertools import takewhile
from operator import eq
from typing import Any

from sqlalchemy import Connection, RowMapping, select

from truemark.audit.memory import AuditMemory
from truemark.engine.instants import EARLIEST, LATEST, rfc3339
from truemark.record.bulletins import BulletinKind, BulletinRow
from truemark.record.tables import bulletins
from truemark.signing.signed_level import CheckFailedError

_PAGE = 200
_SHOWN = 60
_TIMES = {
    "time": "time",
    "for_subscribers": "release to subscribers",
    "for_public": "release to the public",
}
# Those of methodology follow from the log of actions instead.
_FROM_FRAMES = select(bulletins).where(bulletins.c.kind != BulletinKind.METHODOLOGY.value)


class BulletinCheck:
    """Takes the recorded ones in the order in which they were written."""

    def __init__(self, connection: Connection, memory: AuditMemory) -> None:
        self._connection = connection
        self._memory = memory
        self._rows = self._all_rows()

    def expect(self, expected: BulletinRow) -> None:
        row = next(self._rows, None)
        if row is not None and _differing(row, expected) == []:
            self._memory.bulletin = row["id"]
            return
        if row is not None:
            key = {name: expected[name] for name in ("ticker", "time", "title", "text")}
            later = _FROM_FRAMES.filter_by(**key).where(bulletins.c.id > row["id"])
            if self._connection.execute(later.limit(1)).first():
                raise _invented(row)
            if _is_version_of(row, expected):
                check_columns(f"{_name(expected)}:", row, expected)
        raise CheckFailedError(f"{_name(expected)} is missing from the record")

    def check_no_more(self) -> None:
        if (row := next(self._rows, None)) is not None:
            raise _invented(row)

    def _all_rows(self) -> Iterator[RowMapping]:
        query = _FROM_FRAMES.order_by(bulletins.c.id).limit(_PAGE)
        # No id is too low for the first, so that one which was slipped in ahead of it shows.
        later = query.where(bulletins.c.id > last) if (last := self._memory.bulletin) else query
        while page := self._connection.execute(later).mappings().all():
            yield from page
            later = query.where(bulletins.c.id > page[-1]["id"])


def check_columns(name: str, row: Mapping[Any, Any], expected: Mapping[str, Any]) -> None:
    for column in _differing(row, expected):
        found, due = _shown(column, row[column], expected[column])
        raise CheckFailedError(
            f"{name} its {_TIMES.get(column, column)} is {found} in the record, and the archive "
            f"gives {due}"
        )


def _differing(row: Mapping[Any, Any], expected: Mapping[str, Any]) -> list[str]:
    return [column for column, value in expected.items() if row[column] != value]


def _is_version_of(row: RowMapping, expected: BulletinRow) -> bool:
    """Whether it is the expected one after an edit, and not the one after it."""
    differing = _differing(row, expected)
    return len(differing) == 1 or not {"ticker", "time", "title"} & {*differing}


def _shown(column: str, found: object, due: object) -> tuple[str, str]:
    """A long text is shown from just before the first difference."""
    if column in _TIMES:
        return _time(found), _time(due)
    one, other = str(found), str(due)
    same = sum(takewhile(bool, map(eq, one, other)))
    start = max(0, same - _SHOWN // 2)
    return repr(one[start : start + _SHOWN]), repr(other[start : start + _SHOWN])


def _time(value: object) -> str:
    return rfc3339(value) if isinstance(value, int) and EARLIEST <= value < LATEST else repr(value)


def _name(row: Mapping[Any, Any]) -> str:
    return f"{row['ticker']} at {_time(row['time'])}: the notice {str(row['title'])[:200]!r}"


def _invented(row: RowMapping) -> CheckFailedError:
    return CheckFailedError(f"{_name(row)} is in the record, and the archive gives no such notice")
