"""A proposed version of a rulebook: how it differs, and the approvals and notice that it needs."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, InvalidOperation
from hashlib import sha256
from typing import Any

from truemark.engine.calendars import days_in
from truemark.engine.instants import DAY, EARLIEST, LATEST, Duration, rfc3339
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook, to_json
from truemark.errors import InputError
from truemark.proposals import change_message_in, rulebook_of
from truemark.record.api_keys import ApiKeys
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.staff import Role
from truemark.rulebooks.loader import likely_mistakes
from truemark.v1.methodology_service_pb2 import MethodologyChange
from truemark.wire.mapping import instant
from truemark_oversight.proposals import Proposal, checked_text

COMPLIANCE_ALONE = ((Role.COMPLIANCE,),)
WITH_COMMITTEE = ((Role.COMPLIANCE,), (Role.COMMITTEE,))

# However far its notice is shortened, a consultation leaves time to comment.
_SHORTEST_CONSULTATION = DAY
_DAYS_SHOWN = 10


@dataclass(frozen=True)
class Change:
    """A proposed version of a rulebook, with what its proposer said about it."""

    rulebook: Rulebook
    # None for as soon as the notice allows.
    effective: int | None
    called_material: bool
    changes_members: bool
    short_notice_reason: str
    launches: bool

    def ends(self, current: Rulebook) -> bool:
        """Whether it sets a last close, or brings that forward."""
        end = self.rulebook.end
        return end is not None and (current.end is None or end < current.end)

    def check_end(self, current: Rulebook, effective: int) -> None:
        """The date of the last close is in the document, so it cannot move with the notice."""
        if self.ends(current) and Plan(self.rulebook).end < effective:
            raise InputError(
                f"the last close, on {self.rulebook.end}, is before {rfc3339(effective)}, when "
                "this could take effect; propose a later date"
            )

    def notice(self, current: Rulebook, *, material: bool, licensed: bool) -> Duration:
        """The least notice. The current version's policy holds, so none shortens its own."""
        policy = current.changes
        if not material:
            return policy.notice_of_any
        needed: int = policy.notice_of_material
        if self.short_notice_reason and not licensed:
            needed = min(needed, _SHORTEST_CONSULTATION)
        return Duration(max(needed, policy.notice_of_any))


def change_in(body: bytes) -> Change:
    return change_of(change_message_in(body))


def change_of(message: MethodologyChange) -> Change:
    rulebook = rulebook_of(message)
    for key, problem in likely_mistakes(rulebook):
        raise InputError(f"{key}: {problem}")
    effective = instant(message.effective) if message.HasField("effective") else None
    if effective is not None and not EARLIEST <= effective < LATEST:
        raise InputError("the effective time is outside the years 1970 to 2199")
    reason = checked_text("reason for short notice", message.short_notice_reason, required=False)
    if reason and effective is None:
        raise InputError("a shorter notice needs an effective time; give --effective")
    return Change(
        rulebook, effective, message.material, message.changes_members, reason, message.launches
    )


def is_material(proposal: Proposal, change: Change) -> bool:
    """A launch needs the committee too, but has no users to consult."""
    return proposal.assessment.needs == WITH_COMMITTEE and not change.launches


def current_version(database: Database, ticker: str) -> Rulebook:
    """An index's latest rulebook in the record. Raises UnknownIndexError."""
    return Catalog(database, EVERY_SUBSCRIBER).rulebook(ticker)


def is_licensed(database: Database, ticker: str) -> bool:
    return any(
        key.revoked is None and (key.tickers is None or ticker in key.tickers)
        for key in ApiKeys(database).all()
    )


def tables_of(rulebook: Rulebook) -> dict[str, Any]:
    return dict(json.loads(to_json(rulebook)))


def differences(old: Rulebook, new: Rulebook) -> list[list[str]]:
    """Each is a key such as `weighting.cap`, its old value and its new one. Not the version."""
    before, after = _flat(tables_of(old)), _flat(tables_of(new))
    keys = sorted((before.keys() | after.keys()) - {"version"})
    return [
        [key, _shown(before.get(key)), _shown(after.get(key))]
        for key in keys
        if not (key.startswith("schedule.tables.") or _is_same(before.get(key), after.get(key)))
    ] + list(_calendar_differences(old, new))


def _calendar_differences(old: Rulebook, new: Rulebook) -> Iterator[list[str]]:
    """What newer `holidays` and `tzdata` packages bring, though the file says the same."""
    was, now = (each.schedule.tables or each.as_logged().schedule.tables for each in (old, new))
    assert was
    assert now
    before, after = days_in(was.holidays), days_in(now.holidays)
    if before != after and old.schedule.holidays == new.schedule.holidays:
        yield ["holidays that differ", _some(before - after), _some(after - before)]
    if was.zone != now.zone:
        files = (f"the table {sha256(each.zone).hexdigest()[:8]}" for each in (was, now))
        yield [f"the time zone {new.schedule.timezone}", *files]


def _some(days: set[date]) -> str:
    first = ", ".join(map(str, sorted(days)[:_DAYS_SHOWN])) or "none"
    return first + (f" and {len(days) - _DAYS_SHOWN} more" if len(days) > _DAYS_SHOWN else "")


def _flat(tables: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in tables.items():
        name = prefix + key
        found |= _flat(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return found


def _is_same(old: object, new: object) -> bool:
    """Decimals are text here, and 0.5 is 0.50."""
    try:
        return old == new or Decimal(str(old)) == Decimal(str(new))
    except InvalidOperation:
        return False


def _shown(value: object) -> str:
    if value is None:
        return "not set"
    return value if isinstance(value, str) else json.dumps(value)
