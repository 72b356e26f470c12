"""One rulebook file: its text, its tables, and where a key stands in it."""

import codecs
import re
import tomllib
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from truemark.errors import InputError
from truemark.rulebooks.syntax import syntax_problem

MAX_BYTES = 1024 * 1024

Tables = dict[str, Any]


@dataclass(frozen=True)
class RulebookFile:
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


def read_sheet(path: Path, name: str) -> RulebookFile:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{name}: is over the limit of 1 MiB for a rulebook")
    text = re.sub(r"\r\n?", "\n", _decoded(data, name))
    try:
        return RulebookFile(path, name, text, tomllib.loads(text, parse_float=Decimal))
    except tomllib.TOMLDecodeError as error:
        line, problem = syntax_problem(str(error), text)
        raise InputError(f"{name}, line {line}: {problem}") from None
    except (ValueError, ArithmeticError, RecursionError):
        raise InputError(f"{name}: has a number or a nesting too large to read") from None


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
