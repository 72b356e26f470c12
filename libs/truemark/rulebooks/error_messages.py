"""A validation error in a rulebook's own terms: the file, the line, the key, and what to do."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, get_args

from truemark.engine.rulebook.document import TICKER_PATTERN
from truemark.engine.section import AssetId, Currency, Label, MonthDay
from truemark.rulebooks.rulebook_file import RulebookFile, Tables
from truemark.rulebooks.schema import choices, keys_of, tables_with

_TYPES = {
    "str": "text in quotes",
    "int": "a whole number",
    "decimal": "a number",
    "Decimal": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
    "date": "a date such as 2024-01-31",
    "time": "a time such as 16:00:00",
    "datetime": "a date and time such as 2024-01-31T16:00:00Z",
}
_PATTERNS = {
    TICKER_PATTERN: 'up to 32 capitals, digits, - and _, such as "TOP20"',
    get_args(Currency)[1].pattern: 'a code of three capitals, such as "EUR"',
    get_args(AssetId)[1].pattern: 'an asset id in capitals, such as "BTC"',
    get_args(Label)[1].pattern: "a name in lower case, without spaces",
    get_args(MonthDay)[1].pattern: 'a month and a day, such as "12-24"',
}
_PHRASES = {
    " with a timezone component": ", with Z or an offset",
    "of length >= 1": "with something in it",
    " >= ": " of at least ",
    " <= ": " of at most ",
    "length of at": "a length of at",
}


def _reworded(problem: str, keys: list[str], value: object) -> str | None:
    """None for a rule's own message, which needs no rewording."""
    options = ", ".join(f'"{option}"' for option in choices(keys) if keys != ["format"])
    if re.match(r"Invalid (enum )?value", problem):
        if keys == ["format"]:
            return "this release reads only format 1"
        if keys[-1] == "venues":
            return 'write "all", or a list such as ["kraken"]'
        return f"{value!r} is not one of {options}"
    if problem.startswith("Invalid decimal"):
        return "expected a number; write 2.5% as 0.025"
    if wrong := re.match(r"Invalid RFC3339 encoded (\w+)", problem):
        return f"expected {_TYPES[wrong[1]]}"
    if not problem.startswith("Expected"):
        return None
    if wanted := next((text for form, text in _PATTERNS.items() if repr(form) in problem), None):
        return f"expected {wanted}" + (f", not {value!r}" if isinstance(value, str) else "")
    if options and problem.startswith("Expected `str`"):
        return f"expected one of {options}, with the quotes"
    problem = re.sub(r"`([\w| ]+)`", _in_words, problem)
    for phrase, words in _PHRASES.items():
        problem = problem.replace(phrase, words)
    return problem.replace("Expected", "expected", 1).replace(", got", ", not")


def _in_words(types: re.Match[str]) -> str:
    return " or ".join(_TYPES.get(name, name) for name in types[1].split(" | ") if name != "null")


# Checks between parts, by a phrase of their message: the keys to look at, and what to do.
_BETWEEN_PARTS = {
    "a fixing takes only": (
        "selection weighting rebalance takeover eligibility events level.formula",
        "remove the others",
    ),
    "a basket needs the tables": ("level.formula", "add them"),
    "a basket is priced in USD": ("price.quote", ""),
    "ticks need a price": ("schedule.tick price.method", ""),
    "within weighting.cap": ("weighting.cap selection.count", "raise the cap or the count"),
    "reach weighting.floor": ("weighting.floor selection.count", "lower the floor or the count"),
    "weighting.weights needs": ("weighting.weights selection.count", "give one for each member"),
    "a random rebalance": ("rebalance.rule", 'add one, such as "20s"'),
    "equal coins": ("weighting.of level.formula", ""),
    "chained formula needs": ("schedule.tick schedule.close level.formula", ""),
    "chained formula runs": ("schedule.days level.formula", 'set schedule.days to "every"'),
    "chained formula renews": ("weighting level.formula", "drop the other weighting keys"),
    "dates must be in": ("end launch", ""),
    "takeover.": ("takeover", ""),
}


def diagnose(error: str, files: Sequence[RulebookFile], tables: Tables) -> str:
    problem, _, path = error.partition(" - at ")
    steps = re.findall(r"\.(\w+)|\[(\d+)\]", path.split(" in ")[-1])
    keys = [key for key, _ in steps if key]
    value = _value_at(tables, [key or int(place) for key, place in steps])
    table = value if isinstance(value, dict) else {}
    if unknown := re.match(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        advice = _for_unknown(unknown[1], keys, table)
        return located(files, [[*keys, unknown[1]]], f"unknown key; {advice}")
    if missing := re.match(r"Object missing required field `(.*)`", problem):
        return located(files, [keys], _for_missing(missing[1], keys, files))
    if words := _reworded(problem, keys, value):
        return located(files, [keys], words)
    if not keys:
        found = (entry for phrase, entry in _BETWEEN_PARTS.items() if phrase in problem)
        names, advice = next(found, ("", ""))
        suspects = [name.split(".") for name in names.split()]
        return located(files, suspects, f"{problem}; {advice}" if advice else problem)
    suspects = [[*keys, *name.split(".")] for name in _named_in(problem, table)]
    subject, _, rest = problem.partition(" ")
    if suspects and suspects[0] == [*keys, *subject.split(".")] and rest.startswith("must "):
        return located(files, suspects[:1], rest)
    if not suspects:
        problem += _why_not_inherited([*keys, problem.split()[-1]], files)
    return located(files, [*suspects, keys], problem)


def located(files: Sequence[RulebookFile], suspects: Sequence[list[str]], problem: str) -> str:
    """Blame the first suspect in the user's own file, or else in the nearest that it extends."""
    own = files[0]
    for file in files:
        for keys in filter(None, suspects):
            if line := file.line_of(keys):
                place = f"{file.name}, line {line}"
                place = place if file is own else f"{own.name}, inherited from {place}"
                return f"{place}: {'.'.join(keys)}: {problem}"
    key = ".".join(suspects[0]) if suspects else ""
    return ": ".join(filter(None, (own.name, key, problem)))


def _for_unknown(name: str, keys: list[str], table: Tables) -> str:
    known = keys_of(keys, table)
    if keys and name in keys_of([], {}):
        return "move it above the first [table]"
    if homes := [f"[{home}]" for home in tables_with(name) if [home] != keys]:
        return f"it belongs under {' or '.join(homes)}"
    close = get_close_matches(name.lower(), known, n=1, cutoff=0.7)
    return f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"


def _for_missing(name: str, keys: list[str], files: Sequence[RulebookFile]) -> str:
    if not keys and name not in ("ticker", "name"):
        return f"add the table [{name}]"
    options = choices([*keys, name])
    advice = f"add the key {name}" + (f": one of {', '.join(options)}" if len(options) > 1 else "")
    return advice + _why_not_inherited([*keys, name], files)


def _why_not_inherited(keys: list[str], files: Sequence[RulebookFile]) -> str:
    if all(_value_at(file.tables, keys) is None for file in files[1:]):
        return ""
    return "; it is not inherited once unset, or in a table of another kind"


def _named_in(problem: str, table: Tables) -> list[str]:
    """The table's keys that a message names, or whose value it quotes."""
    words = [word.strip("'.") for word in re.findall(r"'[^']*'|[\w.-]+", problem)]
    named = [word for word in words if word.partition(".")[0] in table]
    return named or [
        key
        for key, value in table.items()
        if any(each in words for each in (value if isinstance(value, list) else [value]))
    ]


def _value_at(tables: Tables, steps: Sequence[str | int]) -> object:
    found: Any = tables
    for step in steps:
        try:
            found = found[step]
        except (LookupError, TypeError):
            return None
    return found
