"""An export of a period for a regulator: inputs, rulebooks, levels and decisions."""

import time
from datetime import date
from pathlib import Path

from sqlalchemy import Connection, func, select

from truemark.archive.segments import Archive
from truemark.backup.exported_inputs import write_inputs
from truemark.backup.exported_record import write_decisions, write_published
from truemark.backup.folders import new_folder, write_manifest
from truemark.engine.instants import (
    DAY,
    EARLIEST,
    LATEST,
    MINUTE,
    SECOND,
    floor_to,
    midnight,
    rfc3339,
)
from truemark.errors import InputError
from truemark.record import tables
from truemark.record.database import Database
from truemark.record.embargo import release_of_basket
from truemark.record.head import latest_rulebooks

_AUDIENCE = (
    "For a regulator or an auditor, in confidence. It names staff, and holds licensed market data."
)
_EMBARGOED = (tables.compositions, tables.reviews, tables.pro_formas, tables.bulletins)


def export(
    database: Database, archive: Archive, start: date, end: date, out: Path, *, with_embargoed: bool
) -> list[str]:
    """Whole days in UTC. Returns the manifest's notes on what is, and is not, in it."""
    if end < start:
        raise InputError("--end is before --start")
    period, notes = range(midnight(start), midnight(end) + DAY), []
    with new_folder(out) as draft, database.snapshot() as connection:
        if (head := connection.execute(select(tables.origin)).first()) is None:
            raise InputError("the record is empty, so there is nothing to export")
        if lifted := _embargo(connection, period, head.clock):
            if not with_embargoed:
                raise InputError(
                    f"part of this period is under embargo until {rfc3339(lifted)}; give an "
                    "earlier --end, or --with-embargoed if the recipient may see it"
                )
            notes.append(f"It holds material that is under embargo until {rfc3339(lifted)}.")
        # A preview shows the baskets of its own day, whatever period its proposal is about.
        previews = with_embargoed or not _embargo(connection, range(EARLIEST, LATEST), head.clock)
        if not previews:
            notes.append("The proposals' previews are left out, since an embargo is in force.")
        inputs = write_inputs(draft / "inputs", archive.messages(), period)
        if inputs.clock < EARLIEST:
            raise InputError("the archive is empty; name the record's own with --archive")
        if inputs.clock < min(head.clock, period.stop):
            notes.append(f"The archive has the inputs only up to {rfc3339(inputs.clock)} so far.")
        if head.clock < period.stop - 1:
            notes.append(f"The record ends at {rfc3339(head.clock)}, before the period does.")
        write_published(draft, connection, period)
        write_decisions(
            draft / "decisions", connection, period, inputs.proposals, previews=previews
        )
        facts = {"audience": _AUDIENCE, "start": str(start), "end": str(end)}
        facts |= {"made": rfc3339(floor_to(time.time_ns(), SECOND))}
        write_manifest(
            draft, "export", {**facts, "log_id": head.log_id, "data": head.mode, "notes": notes}
        )
    return notes


def _embargo(connection: Connection, period: range, clock: int) -> int | None:
    """When the public may see all of the period that the record has. None if it may now."""
    releases = [
        connection.scalar(select(func.max(t.c.for_public)).where(t.c.time < period.stop)) or 0
        for t in _EMBARGOED
    ]
    # A random rebalance's secret is logged a moment ahead of its instant.
    last = min(period.stop, clock) + MINUTE
    for rulebook in latest_rulebooks(connection).values():
        if (public := release_of_basket(rulebook, last).for_public) > last:
            releases.append(public)
    return max(releases) if max(releases) > clock else None
