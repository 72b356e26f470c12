"""Options of a run. They enter the log as part of the rulebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal

import msgspec

from truemark.engine.rulebook import Rulebook, from_tables, to_json
from truemark.errors import InputError


@dataclass(frozen=True)
class Overrides:
    """What `--start`, `--end`, `--prices`, `--venues` and `--waive` change in a rulebook."""

    start: date | None = None
    end: date | None = None
    launch: datetime | None = None
    prices: Literal["vendor"] | None = None
    venues: tuple[str, ...] | Literal["all"] | None = None
    waive: tuple[str, ...] = ()


def venue_list(venues: str | Sequence[str] | None) -> tuple[str, ...] | Literal["all"] | None:
    """From `a,b`, `all`, or a list."""
    if venues is None:
        return None
    given = venues.split(",") if isinstance(venues, str) else venues
    names = tuple(sorted({name.strip().lower() for name in given} - {""}))
    spaced = any(len(name.split()) > 1 for name in names)
    if not names or spaced or ("all" in names and len(names) > 1):
        raise InputError("venues must be a list such as kraken,coinbase, or the one word all")
    return "all" if names == ("all",) else names


def amended(rulebook: Rulebook, overrides: Overrides) -> Rulebook:
    tables: dict[str, Any] = msgspec.json.decode(to_json(rulebook))
    if overrides.start is not None:
        tables["level"]["base_date"] = overrides.start
        tables["launch"] = tables["takeover"] = None
    tables["launch"] = overrides.launch or tables["launch"]
    tables["end"] = overrides.end or tables["end"]
    if rulebook.price.has_venues and overrides.prices == "vendor":
        tables["price"] = {"method": "vendor"}
    elif rulebook.price.has_venues and overrides.venues is not None:
        tables["price"]["venues"] = overrides.venues
    if not rulebook.is_fixing:
        tables["eligibility"]["waive"] = sorted({*rulebook.eligibility.waive, *overrides.waive})
    try:
        return from_tables(tables)
    except msgspec.ValidationError as error:
        problem = str(error).partition(" - at ")[0]
        raise InputError(
            f"{rulebook.ticker}: the options do not fit its rulebook: {problem}"
        ) from None
