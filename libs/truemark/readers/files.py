"""From the paths that a user gives to the bytes of each data file under them.

Files come out of any gzip or zip wrapping. Their content decides the format, not their name.
"""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath
from typing import IO

from truemark.errors import InputError
from truemark.readers import limits

# The reason for which a row that repeats another is left out.
REPEATED = "repeated"

_OTHER_SUFFIXES = {
    *(".md", ".rst", ".pdf", ".doc", ".docx", ".html", ".png", ".jpg", ".jpeg", ".svg", ".py"),
    *(".ipynb", ".sh", ".toml", ".yaml", ".yml", ".ini", ".log", ".checksum", ".sha256", ".md5"),
}
_OTHER_STEMS = {"readme", "license", "licence", "notice", "copying", "changelog", "makefile"}
_SYSTEM_NAMES = {"thumbs.db", "__macosx", "_success"}

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
# A browser names a second download "btc (1).csv".
_SUFFIXES = re.compile(r"( ?\(\d+\)|\.(csv|tsv|txt|gz|zip|parquet|xlsx|xml))+$", re.IGNORECASE)
# RuntimeError is zipfile's word for a password or an unknown compression method.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Skipped:
    """Something that was passed over, which the user should hear of."""

    name: str
    reason: str


def grouped_notes(
    files: Iterable[tuple[str, Sequence[str], Mapping[str, int]]], skipped: Sequence[Skipped]
) -> list[str]:
    """Each file comes as its name, its notes and its counts of rows left out, by reason.

    A note that holds for many files is given once.
    """
    names = defaultdict(list)
    for name, notes, left_out in files:
        for note in notes:
            names[note].append(name)
        for reason, count in left_out.items():
            names[f"left out {count:,} {reason}"].append(name)
    for item in skipped:
        names[item.reason].append(item.name)
    return [
        f"{', '.join(paths[:3])}{f' and {len(paths) - 3} more' if paths[3:] else ''}: {note}"
        for note, paths in names.items()
    ]


def _why_not_data(path: PurePath) -> str | None:
    """Why a file inside a folder or an archive is passed over, if it is."""
    parts = [part.lower() for part in path.parts if part != ".."]
    if any(part.startswith((".", "~$")) or part in _SYSTEM_NAMES for part in parts):
        return "skipped as hidden"
    if path.suffix.lower() in _OTHER_SUFFIXES or path.stem.lower() in _OTHER_STEMS:
        return "skipped as not data"
    return None


def find_files(paths: Sequence[Path]) -> Iterator[Path | Skipped | InputError]:
    """Each file once, however many paths or links lead to it, in the order of the paths' names."""
    seen: set[Path] = set()
    for path in sorted(paths):
        yield from _walk(path, seen)


def _walk(path: Path, seen: set[Path]) -> Iterator[Path | Skipped | InputError]:
    try:
        # A pipe, such as /dev/stdin, exists but has no real path.
        path.stat()
        real = path.resolve()
        children = sorted(path.iterdir()) if path.is_dir() else None
    except OSError as error:
        yield _unreadable(path, error)
        return
    if real in seen:
        return
    seen.add(real)
    if children is None:
        yield path
    elif not children:
        yield Skipped(str(path), "the folder is empty")
    for child in children or ():
        reason = _why_not_data(PurePath(child.name))
        if reason is None and child.exists() and not (child.is_file() or child.is_dir()):
            reason = "skipped as not a regular file"
        if reason:
            yield Skipped(str(child), reason)
        else:
            yield from _walk(child, seen)


def _unreadable(path: Path, error: OSError) -> InputError:
    cause = (error.strerror or "cannot be read").lower()
    return InputError(f"{path}: {cause}; check the path and its permissions")


@dataclass(frozen=True)
class InputFile:
    """The bytes of a file, or of a member of an archive."""

    # As messages show it: "trades.zip/krakenUSD.csv".
    name: str
    data: bytes

    @property
    def stem(self) -> str:
        return _SUFFIXES.sub("", Path(self.name).name)


def open_file(path: Path) -> Iterator[InputFile | Skipped]:
    """The file itself, or each data file inside it. A workbook stays whole."""
    try:
        size = path.stat().st_size
        if size > limits.FILE_BYTES:
            raise InputError(
                f"{path}: is over the limit of {limits.FILE_BYTES // limits.MIB:,} MiB; "
                "split it into several files"
            )
        with path.open("rb") as file:
            # A pipe has no size.
            data = file.read() if size else _ByteBudget(limits.FILE_BYTES).read(str(path), file)
    except OSError as error:
        raise _unreadable(path, error) from None
    budget = _ByteBudget(limits.unpacked_bytes(len(data)))
    yield from _unpack(InputFile(str(path), data), budget, limits.ARCHIVE_DEPTH)


class _ByteBudget:
    """Bytes that one file may unpack to, shared by everything nested in it."""

    def __init__(self, limit: int) -> None:
        self.limit = self.left = limit

    def check(self, name: str, size: int) -> None:
        if size > self.left:
            raise InputError(
                f"{name}: unpacks to over {self.limit // limits.MIB:,} MiB, the limit for a file "
                "of its size; if it is sound, unpack it yourself"
            )

    def read(self, name: str, stream: IO[bytes] | gzip.GzipFile) -> bytes:
        chunks = []
        while chunk := stream.read(16 * limits.MIB):
            self.check(name, len(chunk))
            self.left -= len(chunk)
            chunks.append(chunk)
        return b"".join(chunks)


def _unpack(source: InputFile, budget: _ByteBudget, depth: int) -> Iterator[InputFile | Skipped]:
    if not source.data.startswith((_GZIP, *ZIP)):
        yield source
        return
    if not depth:
        raise InputError(
            f"{source.name}: is packed over {limits.ARCHIVE_DEPTH} levels deep; unpack it first"
        )
    try:
        if source.data.startswith(_GZIP):
            data = budget.read(source.name, gzip.GzipFile(fileobj=io.BytesIO(source.data)))
            yield from _unpack(InputFile(source.name, data), budget, depth - 1)
        else:
            yield from _unzip(source, budget, depth - 1)
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(
            f"{source.name}: cannot be unpacked ({error}); fetch it again, or unpack it yourself"
        ) from None


def _unzip(source: InputFile, budget: _ByteBudget, depth: int) -> Iterator[InputFile | Skipped]:
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    if not 0 < len(members) <= limits.ARCHIVE_MEMBERS:
        raise InputError(
            f"{source.name}: holds {len(members):,} files; "
            f"an archive must hold from 1 to {limits.ARCHIVE_MEMBERS:,}"
        )
    size = sum(member.file_size for member in members)
    budget.check(source.name, size)
    if "xl/workbook.xml" in archive.namelist():
        _ByteBudget(limits.WORKBOOK_BYTES).check(source.name, size)
        yield source
        return
    for member in sorted(members, key=lambda member: member.filename):
        name = f"{source.name}/{member.filename}"
        if reason := _why_not_data(PurePosixPath(member.filename)):
            yield Skipped(name, reason)
        else:
            data = budget.read(name, archive.open(member))
            yield from _unpack(InputFile(name, data), budget, depth)
