"""A validation error in a rulebook's own terms: the file, the line, the key, and what to do."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from truemark.rulebooks.schema import choices, keys_of, tables_with
from truemark.rulebooks.sheets import RulebookFile, Tables
from truemark.rulebooks.wording import reworded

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


def diagnose(error: str, sheets: Sequence[RulebookFile], tables: Tables) -> str:
    problem, _, path = error.partition(" - at ")
    steps = re.findall(r"\.(\w+)|\[(\d+)\]", path.split(" in ")[-1])
    keys = [key for key, _ in steps if key]
    value = _value_at(tables, [key or int(place) for key, place in steps])
    table = value if isinstance(value, dict) else {}
    if unknown := re.match(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        advice = _for_unknown(unknown[1], keys, table)
        return located(sheets, [[*keys, unknown[1]]], f"unknown key; {advice}")
    if missing := re.match(r"Object missing required field `(.*)`", problem):
        return located(sheets, [keys], _for_missing(missing[1], keys, sheets))
    if words := reworded(problem, keys, value):
        return located(sheets, [keys], words)
    if not keys:
        found = (entry for phrase, entry in _BETWEEN_PARTS.items() if phrase in problem)
        names, advice = next(found, ("", ""))
        suspects = [name.split(".") for name in names.split()]
        return located(sheets, suspects, f"{problem}; {advice}" if advice else problem)
    suspects = [[*keys, *name.split(".")] for name in _named_in(problem, table)]
    subject, _, rest = problem.partition(" ")
    if suspects and suspects[0] == [*keys, *subject.split(".")] and rest.startswith("must "):
        return located(sheets, suspects[:1], rest)
    if not suspects:
        problem += _why_not_inherited([*keys, problem.split()[-1]], sheets)
    return located(sheets, [*suspects, keys], problem)


def located(sheets: Sequence[RulebookFile], suspects: Sequence[list[str]], problem: str) -> str:
    """Blame the first suspect in the user's own file, or else in the nearest that it extends."""
    own = sheets[0]
    for sheet in sheets:
        for keys in filter(None, suspects):
            if line := sheet.line_of(keys):
                place = f"{sheet.name}, line {line}"
                place = place if sheet is own else f"{own.name}, inherited from {place}"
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


def _for_missing(name: str, keys: list[str], sheets: Sequence[RulebookFile]) -> str:
    if not keys and name not in ("ticker", "name"):
        return f"add the table [{name}]"
    options = choices([*keys, name])
    advice = f"add the key {name}" + (f": one of {', '.join(options)}" if len(options) > 1 else "")
    return advice + _why_not_inherited([*keys, name], sheets)


def _why_not_inherited(keys: list[str], sheets: Sequence[RulebookFile]) -> str:
    if all(_value_at(sheet.tables, keys) is None for sheet in sheets[1:]):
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
