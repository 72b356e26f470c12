"""A decoder's complaint about one value, in the words of someone who writes TOML."""

import re
from typing import get_args

from truemark.engine.rulebook.document import TICKER_PATTERN
from truemark.engine.section import AssetId, Currency, Label, MonthDay
from truemark.rulebooks.schema import choices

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


def reworded(problem: str, keys: list[str], value: object) -> str | None:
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
