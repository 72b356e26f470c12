"""The wording of a correction's announcement."""

from collections.abc import Sequence

from sqlalchemy import Connection, select

from truemark.engine.instants import rfc3339
from truemark.engine.results import Composition, Level
from truemark.record.tables import levels as table

_LISTED_CLOSES = 50


def correction_text(
    connection: Connection, levels: Sequence[Level], baskets: Sequence[Composition]
) -> str:
    """For one index's new revisions, before they are written."""
    closes = [level for level in levels if level.is_close]
    ticks = [level.time for level in levels if not level.is_close]
    said = [f"Reason: {levels[0].note.rstrip('.')}."] if levels else []
    said += [_close(connection, level) for level in closes[:_LISTED_CLOSES]]
    for label, times in (
        ("Further closes", [level.time for level in closes[_LISTED_CLOSES:]]),
        ("Ticks", ticks),
        ("Compositions", [basket.time for basket in baskets]),
    ):
        if times:
            span = f"from {rfc3339(min(times))} to {rfc3339(max(times))}"
            said.append(f"{label} revised: {len(times):,}, {span}.")
    return "\n".join(said)


def _close(connection: Connection, new: Level) -> str:
    before = {"ticker": new.ticker, "time": new.time, "revision": new.revision - 1}
    old = connection.scalar(select(table.c.level).filter_by(**before)) or "unavailable"
    now = "unavailable" if new.level is None else f"{new.level:f}"
    return f"The close of {rfc3339(new.time)} was {old}, and is {now} in revision {new.revision}."
