"""What the actions that staff can read say of oversight's rows.

This is all that the first release logged, and no fingerprint can overrule it.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sqlalchemy import Row, Table

from truemark.engine.instants import rfc3339
from truemark.record import tables
from truemark.record.logged_rows import digest

Key = tuple[Any, ...]
# By column: its value, or a test of it.
Statement = dict[str, object]

# An action names each row of these tables when it is made.
NAMED = (tables.staff, tables.conflicts, tables.change_notices, tables.comments)

_BLANK_UNTIL_STATED = {
    tables.cases: ("closed", "closed_by", "note"),
    tables.venue_judgements: ("met", "note", "judged_by", "judged"),
    tables.comments: ("reply",),
    tables.misconduct_reports: ("resolver", "resolution"),
}


class StatedRows:
    """The rows that the actions speak of, each as the last of them left it."""

    def __init__(self, actions: Iterable[Row[Any]]) -> None:
        self.keyed = defaultdict[Table, dict[Key, Statement]](dict)
        # Rows whose action does not give their number, in order, by the number of that action.
        self.unkeyed: dict[Table, dict[int, Statement]] = {
            table: {}
            for table in (tables.periodic_reviews, tables.misconduct_reports, tables.bulletins)
        }
        self._reasons: dict[int, str] = {}
        # Comments that were published, and so are their replies.
        self._public: set[int] = set()
        for row in actions:
            detail = json.loads(row.detail)
            self._read_staff(row, detail)
            self._read_cases(row, detail)
            self._read_notices(row, detail)

    def of(self, table: Table, key: Key) -> Statement:
        blank: Statement = dict.fromkeys(_BLANK_UNTIL_STATED.get(table, ()))
        return blank | self.keyed[table].get(key, {})

    def _read_staff(self, row: Row[Any], detail: Mapping[str, Any]) -> None:
        match row.action, detail:
            case "add_person", {"name": name, "roles": roles}:
                self._state(tables.staff, name, roles=roles, active=True)
                if "key" in detail:
                    self._state(tables.staff, name, key_hash=_has_digest(detail["key"]))
            case "remove_person", {"name": name}:
                self._state(tables.staff, name, active=False)
            case "declare_conflict", {"subject": subject}:
                self._state(tables.conflicts, row.actor, subject)
            case "end_conflict", {"name": name, "subject": subject}:
                self.keyed[tables.conflicts].pop((name, subject), None)
            case "review_methodology", {"ticker": ticker, "findings": findings}:
                review = {"ticker": ticker, "reviewer": row.actor, "findings": findings}
                self.unkeyed[tables.periodic_reviews][row.id] = review
            case "report_filed", _:
                self.unkeyed[tables.misconduct_reports][row.id] = {}
            case "resolve_report", {"report": report}:
                self._state(tables.misconduct_reports, report, resolver=row.actor, resolution=bool)

    def _read_cases(self, row: Row[Any], detail: Mapping[str, Any]) -> None:
        match row.action, detail:
            case "close_case", {"case": case, "kind": kind, "subject": subject, "note": note}:
                closing = {"closed": bool, "closed_by": row.actor, "note": note}
                self._state(tables.cases, case, kind=kind, subject=subject, **closing)
            case "judge_venue", {"case": case, "venue": venue, "met": met, "note": note}:
                judgement = {"met": met, "note": note, "judged_by": row.actor, "judged": bool}
                for criterion in detail.get("criteria", ()):
                    self._state(tables.venue_judgements, case, venue, criterion, **judgement)

    def _read_notices(self, row: Row[Any], detail: Mapping[str, Any]) -> None:
        notices = tables.change_notices
        match row.action, detail:
            case "propose", {"proposal": proposal, "reason": reason}:
                self._reasons[proposal] = reason
            case "give_notice", {"proposal": proposal, "ticker": ticker, "version": version}:
                times = {name: _is_time(detail.get(name)) for name in ("announced", "effective")}
                self._state(notices, proposal, ticker=ticker, version=version, **times)
                self._state(notices, proposal, stage=lambda stage: stage in ("open", "closed"))
                ending = f"Reason: {self._reasons.get(proposal)}"
                self.unkeyed[tables.bulletins][row.id] = {
                    "ticker": ticker,
                    "text": lambda text: str(text).endswith(ending),
                    **dict.fromkeys(("time", "for_subscribers", "for_public"), times["announced"]),
                }
            case "end_notice", {"proposal": proposal, "outcome": outcome}:
                self._state(notices, proposal, stage=outcome)
                self._publish(row, proposal, f" is {outcome}")
            case "enter_comment", {"proposal": proposal, "number": number, "digest": text}:
                is_public = not detail.get("confidential")
                comment = {"text": _has_digest(text), "confidential": not is_public}
                self._state(tables.comments, number, proposal=proposal, **comment)
                if is_public:
                    self._public.add(number)
                    self._publish(row, proposal, f": comment {number}", text=_quotes(text))
            case "reply_to_comment", {"proposal": proposal, "number": number, "digest": text}:
                is_reply = _has_digest(text)
                self._state(tables.comments, number, reply=is_reply)
                if number in self._public:
                    self._publish(row, proposal, f": reply to comment {number}", text=is_reply)

    def _state(self, table: Table, *key: object, **columns: object) -> None:
        self.keyed[table].setdefault(key, {}).update(columns)

    def _publish(self, row: Row[Any], proposal: int, about: str, **columns: object) -> None:
        notice = self.of(tables.change_notices, (proposal,))
        title = f"{notice.get('ticker')} version {notice.get('version')}{about}"
        bulletin = {"ticker": notice.get("ticker"), "title": title}
        self.unkeyed[tables.bulletins][row.id] = bulletin | columns


def first_contradicted(statement: Statement, row: Row[Any]) -> str | None:
    """The first column of a row that is not as stated."""
    for column, stated in statement.items():
        value = row._mapping[column]
        if not (stated(value) if callable(stated) else value == stated):
            return column
    return None


def _has_digest(expected: str) -> Callable[[object], bool]:
    return lambda text: isinstance(text, str) and digest(text) == expected


def _quotes(expected: str) -> Callable[[str], bool]:
    """A comment's bulletin gives its text after the commenter's name, which may hold a colon."""
    return lambda text: any(
        digest(text[colon.end() :]) == expected for colon in re.finditer(": ", str(text))
    )


def _is_time(expected: object) -> Callable[[object], bool]:
    return lambda time: isinstance(time, int) and rfc3339(time) == expected
