"""One rulebook file: its text, its tables, and where a key stands in it."""

import codecs
import re
import tomllib
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from truemark.errors import InputError

# The first that fits the text after a line's equals sign.
_ADVICE = (
    (r"[“”‘’„]", 'use straight quotes: "'),  # noqa: RUF001
    (r"[\d.]\s*%", "write 2.5% as 0.025"),
    (r"^-?\d+([,' ]\d+)+", "write numbers as 0.25 or 20_000_000"),
    (r"^\.\d", "put a 0 before the point"),
    (r"^\d{1,2}:\d\d", "write a time as 16:00:00, and the zone under timezone"),
    (r"^\d+[-/.]\d+[-/.]\d+", "write a real date, as 2024-01-31"),
    (r"^(?i:true|false|yes|no)\b", "write true or false, in lower case"),
    (r'^".*\\', "write a path with /"),
    (r"^\[?\s*(\d+\s*)?[A-Za-z]", 'put text in quotes, such as "20s"'),
)


def _syntax_problem(error: str, text: str) -> tuple[int, str]:
    """The line, and the problem, from `tomllib`'s message."""
    cause, _, place = error.partition(" (at ")
    lines = text.split("\n")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else text.rstrip().count("\n") + 1
    line = lines[number - 1].strip()
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return number, f"{line[:80]!r} repeats a key or a table; keep one"
    _, equals, value = line.partition("=")
    advice = next((advice for form, advice in _ADVICE if re.search(form, value.strip())), None)
    if unseen := re.search(r"[\u00a0\u2000-\u200f\u202f\ufeff]", line):
        advice = f"replace the invisible character U+{ord(unseen[0]):04X}"
    elif not equals and cause.startswith(("Expected '='", "Invalid statement")):
        advice = "write key = value, [table] or # comment"
    return number, f"{line[:80]!r} is not valid TOML: {advice or cause[:1].lower() + cause[1:]}"


MAX_BYTES = 1024 * 1024
# Each dot in a key makes a table, and `tomllib` takes memory by the square of a key's dots.
_MAX_DOTS, _MAX_DOTS_IN_A_LINE = 10_000, 1_000

Tables = dict[str, Any]


@dataclass(frozen=True)
class RulebookFile:
    """One TOML file, before it is merged with the files that it extends."""

    path: Path
    name: str
    text: str
    tables: Tables

    def line_of(self, keys: list[str]) -> int | None:
        """The line of a key or a table, if this file has it."""
        table: list[str] = []
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"""\s*\[+([\w.\s"'-]+)\]""", line):
                table = _dotted(header[1])
                if table == keys:
                    return number
            elif key := re.match(r"""([\w.\s"'-]+)=""", line):
                found = table + _dotted(key[1])
                if found[: len(keys)] == keys[: len(found)]:
                    return number
        return None


def read_rulebook_file(path: Path, name: str) -> RulebookFile:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{name}: is over the limit of 1 MiB for a rulebook")
    text = re.sub(r"\r\n?", "\n", _decoded(data, name))
    _check_dots(text, name)
    try:
        return RulebookFile(path, name, text, tomllib.loads(text, parse_float=Decimal))
    except tomllib.TOMLDecodeError as error:
        line, problem = _syntax_problem(str(error), text)
        raise InputError(f"{name}, line {line}: {problem}") from None
    except (ValueError, ArithmeticError, RecursionError):
        raise InputError(f"{name}: has a number or a nesting too large to read") from None


def _check_dots(text: str, name: str) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > _MAX_DOTS_IN_A_LINE:
            raise InputError(
                f"{name}, line {number}: is over the limit of {_MAX_DOTS_IN_A_LINE:,} dots in a "
                "line; shorten the key, or spread the value over several lines"
            )
    if text.count(".") > _MAX_DOTS:
        raise InputError(f"{name}: is over the limit of {_MAX_DOTS:,} dots for a rulebook")


def _decoded(data: bytes, name: str) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: is not UTF-8 text; save it as UTF-8") from None


def _dotted(key: str) -> list[str]:
    return [part.strip().strip("\"'") for part in key.split(".")]
