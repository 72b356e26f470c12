"""From what a proposer wrote to a version that can follow the one in the log."""

from collections.abc import Callable, Collection
from datetime import date
from typing import Any

from msgspec import ValidationError

from truemark.engine.instants import SECOND, ceil_to, to_datetime
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook, from_tables
from truemark.errors import InputError
from truemark.rulebooks import builtin_tickers, load_rulebook
from truemark_oversight.methodology.change import differences, tables_of

_FIXED_AT_LAUNCH = ("level.base_date", "launch", "takeover")
# What `--venues`, `--waive` and `--end` set. `--prices` replaces a whole table.
_RUN_OPTIONS = ("price.venues", "eligibility.waive", "end")


def next_version(
    current: Rulebook, written: Rulebook, stated: Collection[str], *, extends: bool
) -> Rulebook:
    """The version that follows `current`, from the proposer's file. `stated` are that file's keys.

    What was fixed at the launch, or set by the options of the run, is carried over.
    """
    old, new = tables_of(current), tables_of(written)
    changes = _changed_by_file(written, stated, extends)
    if new["price"]["method"] != old["price"]["method"] and not changes("price.method"):
        own = {key: value for key, value in new["price"].items() if changes(f"price.{key}")}
        new["price"] = old["price"] | own
    for key in (*_FIXED_AT_LAUNCH, *(key for key in _RUN_OPTIONS if not changes(key))):
        (source, name), (target, _) = _place(old, key), _place(new, key)
        if name in source and name in target:
            target[name] = source[name]
    return _checked(new | {"version": current.version + 1})


def final_version(current: Rulebook, last_day: str) -> Rulebook:
    """The version that ends the index with the close of `last_day`."""
    try:
        day = date.fromisoformat(last_day)
    except ValueError:
        raise InputError(f"{last_day[:40]!r} is not a date; write it as 2024-01-31") from None
    if current.end is not None and current.end <= day:
        raise InputError(f"{current.ticker} has its last close on {current.end} already")
    return _checked(tables_of(current) | {"version": current.version + 1, "end": day})


def first_version(written: Rulebook, effective: int | None, clock: int) -> Rulebook:
    """A new index's rulebook. Unless its start is yet to come, it starts on taking effect."""
    has_start = written.launch or written.level.base_date
    if has_start and Plan(written).start >= max(clock, effective or clock):
        return written
    launch = to_datetime(ceil_to(effective or clock, SECOND))
    return _checked(tables_of(written) | {"launch": launch})


def notes_on(written: Rulebook, drafted: Rulebook) -> list[str]:
    keys = ", ".join(key for key, *_ in differences(written, drafted))
    return [f"these come from the running log, and not from the file: {keys}"] if keys else []


def _changed_by_file(
    written: Rulebook, stated: Collection[str], extends: bool
) -> Callable[[str], bool]:
    """An edited copy of a built-in file states every key, and changes only those that differ."""
    meant = set(stated)
    if written.ticker in builtin_tickers():
        edited = {key for key, *_ in differences(load_rulebook(written.ticker), written)}
        meant = meant | edited if extends else edited
    return lambda key: key in meant or key.partition(".")[0] in meant


def _place(tables: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    table, _, name = key.rpartition(".")
    return tables[table] if table else tables, name


def _checked(tables: dict[str, Any]) -> Rulebook:
    try:
        return from_tables(tables)
    except ValidationError as error:
        raise InputError(
            f"{tables['ticker']}: the change does not fit the running index, whose prices are "
            f"by {tables['price']['method']}: {error}"
        ) from None
