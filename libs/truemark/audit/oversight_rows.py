"""Comparing staff, conflicts, cases, reviews, notices and reports with the chain of actions."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection, Row, Table, select

from truemark.audit.stated_rows import NAMED, Key, StatedRows, first_contradicted
from truemark.record import tables
from truemark.record.actions import ADOPT_ROWS, IS_BOOKKEEPING, all_actions
from truemark.record.database import default_of
from truemark.record.logged_rows import CHANGING, fingerprint, rows_of
from truemark.signing.signed_level import CheckFailedError

# What a row is called, by the parts of its key.
_NAMES = {
    tables.staff: "the member of staff {!r}",
    tables.conflicts: "the conflict of {!r} in {!r}",
    tables.periodic_reviews: "periodic review {}",
    tables.cases: "case {}",
    tables.venue_judgements: "case {}'s judgement of {!r} on criterion {}",
    tables.change_notices: "the notice of proposal {}",
    tables.comments: "comment {}",
    tables.misconduct_reports: "misconduct report {}",
    tables.bulletins: "methodology bulletin {}",
}


def check_oversight_rows(connection: Connection, *, is_from_first_release: bool) -> list[str]:
    """Raises CheckFailedError at the first row that was invented, edited or deleted.

    The chain itself must have been checked. Returns notes on what could not be compared.
    """
    written = _WrittenRows(connection)
    is_complete = written.are_adopted or not is_from_first_release
    check = _RowCheck(connection, written, is_complete=is_complete)
    if sum(map(check.table, _NAMES)) and not is_complete:
        return [
            "oversight has not yet adopted the rows of the first release, so cases, reviews and "
            "notices were checked only as far as that release logged them"
        ]
    return []


class _WrittenRows:
    """The fingerprints in the chain, by table, key and column."""

    def __init__(self, connection: Connection) -> None:
        self.rows = defaultdict[Table, dict[Key, dict[str, object]]](dict)
        self.are_adopted = False
        query = select(tables.actions).where(IS_BOOKKEEPING).order_by(tables.actions.c.id)
        for action in connection.execute(query):
            if action.action == ADOPT_ROWS:
                self.are_adopted = True
                continue
            try:
                self._fold(**json.loads(action.detail))
            except (ValueError, TypeError, KeyError):
                raise CheckFailedError(
                    f"action {action.id} in the log of actions is malformed"
                ) from None

    def _fold(self, table: str, rows: list[dict[str, object]]) -> None:
        """A value that never changes keeps its first fingerprint, whatever is logged later."""
        found = tables.metadata.tables[table]
        for row in rows:
            key = tuple(row[column.name] for column in found.primary_key)
            changes = {name: row[name] for name in CHANGING[found] if name in row}
            self.rows[found][key] = row | self.rows[found].get(key, {}) | changes


class _RowCheck:
    """Until the chain `is_complete`, the first release may have written without fingerprints."""

    def __init__(self, connection: Connection, written: _WrittenRows, *, is_complete: bool) -> None:
        self._connection = connection
        self._stated = StatedRows(all_actions(connection))
        self._written = written.rows
        self._is_complete = is_complete

    def table(self, table: Table) -> int:
        """Returns how many rows it has."""
        # A column that was added after a row was written has its default there.
        defaults = {
            column.name: self._connection.scalar(select(default_of(column)))
            for column in table.c
            if column.server_default
        }
        keys = set[Key]()
        for key, row in self._rows(table):
            keys.add(key)
            if not self._is_known(table, key):
                raise _invented(table, key)
            if column := self._first_edited(table, key, row, defaults):
                raise _edited(table, key, column)
        for key in (*self._stated.keyed[table], *self._written[table]):
            if key not in keys:
                raise CheckFailedError(
                    f"{_NAMES[table].format(*key)} was deleted: the log of actions has it"
                )
        if table in self._stated.unkeyed:
            self._pair_with_actions(table)
        return len(keys)

    def _rows(self, table: Table) -> Iterator[tuple[Key, Row[Any]]]:
        with self._connection.execute(rows_of(table)) as rows:
            for row in rows:
                yield tuple(row._mapping[column] for column in table.primary_key), row

    def _is_known(self, table: Table, key: Key) -> bool:
        if table in NAMED:
            return key in self._stated.keyed[table]
        return key in self._written[table] or not self._is_complete

    def _first_edited(
        self, table: Table, key: Key, row: Row[Any], defaults: dict[str, object]
    ) -> str | None:
        written = self._written[table].get(key, {})
        unsure = () if self._is_complete else CHANGING.get(table, ())
        for column in (name for name in row._fields if name in written and name not in unsure):
            if fingerprint(table, row, column) != written[column]:
                return column
        unwritten = {name: value for name, value in defaults.items() if name not in written}
        return first_contradicted(unwritten | self._stated.of(table, key), row)

    def _pair_with_actions(self, table: Table) -> None:
        """Each row needs an action of its own, and each such action a row."""
        unpaired, strays = dict(self._stated.unkeyed[table]), []
        for key, row in self._rows(table):
            fitting = (n for n, each in unpaired.items() if not first_contradicted(each, row))
            if unpaired.pop(next(fitting, 0), None) is None:
                strays.append((key, row))
        for (key, row), statement in zip(strays, unpaired.values(), strict=False):
            raise _edited(table, key, first_contradicted(statement, row))
        for key, _ in strays:
            raise _invented(table, key)
        for number in unpaired:
            noun = _NAMES[table].removesuffix(" {}")
            raise CheckFailedError(f"a {noun} was deleted: action {number} made one")


def _invented(table: Table, key: Key) -> CheckFailedError:
    return CheckFailedError(f"{_NAMES[table].format(*key)} was invented: no action accounts for it")


def _edited(table: Table, key: Key, column: str | None) -> CheckFailedError:
    """It quotes no value, as some are confidential."""
    # Each of a report's fingerprints covers its text, so they cannot tell which column it was.
    part = "it" if table is tables.misconduct_reports else f"`{column}`"
    return CheckFailedError(
        f"{_NAMES[table].format(*key)} was edited: {part} is not as the log of actions has it"
    )
