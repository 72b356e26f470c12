"""From a ticker or a file to a validated rulebook, through whatever it extends."""

from collections.abc import Iterator
from datetime import time
from difflib import get_close_matches
from functools import cache
from os import PathLike
from pathlib import Path

from msgspec import ValidationError
from msgspec.structs import asdict

from truemark.engine.rulebook import Rulebook, from_tables
from truemark.errors import InputError
from truemark.rulebooks.error_messages import diagnose, located
from truemark.rulebooks.rulebook_file import RulebookFile, Tables, read_rulebook_file


def likely_mistakes(rulebook: Rulebook) -> Iterator[tuple[str, str]]:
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


_BUILTIN = Path(__file__).parent / "builtin"
# A table that names another kind of part replaces the inherited one.
KIND_KEYS = ("method", "formula", "scheme", "rule")
_BOUNDS = ("above", "at_least", "at_most")


@cache
def builtin_tickers() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _BUILTIN.glob("*.toml")))


def load_rulebook(index: str | PathLike[str]) -> Rulebook:
    """`index` is a built-in ticker or the path of a TOML file."""
    files = [_find(str(index), Path())]
    while (parent := files[-1].tables.get("extends")) is not None:
        files.append(_parent(files, parent))
    tables: Tables = {}
    for file in reversed(files):
        own = {key: value for key, value in file.tables.items() if key not in ("extends", "unset")}
        tables = _merged(_without_unset(tables, file), own)
    try:
        rulebook = from_tables(tables)
    except ValidationError as error:
        raise InputError(diagnose(str(error), files, tables)) from None
    for key, problem in likely_mistakes(rulebook):
        raise InputError(located(files, [key.split(".")], problem))
    return rulebook


def _find(index: str, folder: Path) -> RulebookFile:
    if index.upper() in builtin_tickers():
        return read_rulebook_file(_BUILTIN / f"{index.upper()}.toml", f"built-in {index.upper()}")
    path = folder / index
    if index.lower().endswith(".toml") or "/" in index or (len(index) < 200 and path.is_file()):
        return read_rulebook_file(path, str(path))
    close = get_close_matches(index.upper(), builtin_tickers(), n=1)
    hint = f"Did you mean {close[0]}? " if close else ""
    raise InputError(
        f"{index!r} is neither a built-in index nor a rulebook file. "
        f"{hint}The built-in ones are {', '.join(builtin_tickers())}"
    )


def _parent(files: list[RulebookFile], parent: object) -> RulebookFile:
    child = files[-1]
    place = f"{child.name}, line {child.line_of(['extends'])}: extends"
    if not isinstance(parent, str):
        raise InputError(f"{place}: give one ticker or file name, in quotes")
    try:
        file = _find(parent, child.path.parent)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if any(file.path.samefile(seen.path) for seen in files):
        raise InputError(f"{place}: {parent} leads back to this file; extend another")
    return file


def _merged(inherited: Tables, own: Tables) -> Tables:
    if any(own.get(key, inherited.get(key)) != inherited.get(key) for key in KIND_KEYS):
        return own
    if any(bound in own for bound in _BOUNDS):
        inherited = {key: value for key, value in inherited.items() if key not in _BOUNDS}
    merged = inherited | own
    for key, value in own.items():
        if isinstance(value, dict) and isinstance(inherited.get(key), dict) and key != "takeover":
            merged[key] = _merged(inherited[key], value)
    return merged


def _without_unset(tables: Tables, file: RulebookFile) -> Tables:
    keys = file.tables.get("unset", [])
    place = f"{file.name}, line {file.line_of(['unset'])}: unset"
    if not isinstance(keys, list) or not all(isinstance(key, str) for key in keys):
        raise InputError(f'{place}: give a list of keys, such as ["weighting.cap"]')
    for key in keys:
        *path, last = key.split(".")
        table: object = tables
        for part in path:
            table = table.get(part) if isinstance(table, dict) else None
        if not isinstance(table, dict) or last not in table:
            close = get_close_matches(last, table, n=1) if isinstance(table, dict) else []
            advice = f"did you mean {'.'.join([*path, *close])}?" if close else "leave it out"
            raise InputError(f"{place}: there is no inherited key {key}; {advice}")
        del table[last]
    return tables
