"""Rules that the engine could run, but that nobody means."""

from collections.abc import Iterator
from datetime import time

from msgspec.structs import asdict

from truemark.engine.rulebook import Rulebook


def slips(rulebook: Rulebook) -> Iterator[tuple[str, str]]:
    """Each as its key and what to do."""
    if getattr(rulebook.level, "yearly_fee", 0) == 1:
        yield "level.yearly_fee", "1 is 100% a year; write 1% as 0.01"
    for key in ("selected_venue_share", "largest_venue_share"):
        limit = getattr(rulebook.eligibility, key)
        if limit and (limit.above or limit.at_least or limit.at_most or 0) > 1:
            yield f"eligibility.{key}", "a share is between 0 and 1; write 20% as 0.2"
    for key, value in asdict(rulebook.rebalance).items() if rulebook.rebalance else ():
        if isinstance(value, time) and value.tzinfo:
            yield f"rebalance.{key}", "drop the offset; the time is in schedule.timezone"
    base_date = rulebook.level.base_date
    if rulebook.end and base_date and rulebook.end < base_date:
        yield "end", f"is before level.base_date, {base_date}; move one of them"
    for entry in rulebook.price.listed_venues or ():
        if entry.since and entry.until and entry.until <= entry.since:
            yield "price.venues", f"{entry.venue} never counts; until must be after since"
