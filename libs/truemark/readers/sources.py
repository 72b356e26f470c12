"""A file's bytes, out of any gzip or zip wrapping. Content decides the format, not the name."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from truemark.errors import InputError
from truemark.readers import limits
from truemark.readers.paths import Skipped, unreadable, why_not_data

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
# A browser names a second download "btc (1).csv".
_SUFFIXES = re.compile(r"( ?\(\d+\)|\.(csv|tsv|txt|gz|zip|parquet|xlsx|xml))+$", re.IGNORECASE)
# RuntimeError is zipfile's word for a password or an unknown compression method.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class InputFile:
    # As messages show it: "trades.zip/krakenUSD.csv".
    name: str
    data: bytes

    @property
    def stem(self) -> str:
        return _SUFFIXES.sub("", Path(self.name).name)


def open_sources(path: Path) -> Iterator[InputFile | Skipped]:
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
            data = file.read() if size else _Allowance(limits.FILE_BYTES).read(str(path), file)
    except OSError as error:
        raise unreadable(path, error) from None
    allowance = _Allowance(limits.unpacked_bytes(len(data)))
    yield from _unpack(InputFile(str(path), data), allowance, limits.ARCHIVE_DEPTH)


class _Allowance:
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


def _unpack(source: InputFile, allowance: _Allowance, depth: int) -> Iterator[InputFile | Skipped]:
    if not source.data.startswith((_GZIP, *ZIP)):
        yield source
        return
    if not depth:
        raise InputError(
            f"{source.name}: is packed over {limits.ARCHIVE_DEPTH} levels deep; unpack it first"
        )
    try:
        if source.data.startswith(_GZIP):
            data = allowance.read(source.name, gzip.GzipFile(fileobj=io.BytesIO(source.data)))
            yield from _unpack(InputFile(source.name, data), allowance, depth - 1)
        else:
            yield from _unzip(source, allowance, depth - 1)
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(
            f"{source.name}: cannot be unpacked ({error}); fetch it again, or unpack it yourself"
        ) from None


def _unzip(source: InputFile, allowance: _Allowance, depth: int) -> Iterator[InputFile | Skipped]:
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    if not 0 < len(members) <= limits.ARCHIVE_MEMBERS:
        raise InputError(
            f"{source.name}: holds {len(members):,} files; "
            f"an archive must hold from 1 to {limits.ARCHIVE_MEMBERS:,}"
        )
    size = sum(member.file_size for member in members)
    allowance.check(source.name, size)
    if "xl/workbook.xml" in archive.namelist():
        _Allowance(limits.WORKBOOK_BYTES).check(source.name, size)
        yield source
        return
    for member in sorted(members, key=lambda member: member.filename):
        name = f"{source.name}/{member.filename}"
        if reason := why_not_data(PurePosixPath(member.filename)):
            yield Skipped(name, reason)
        else:
            data = allowance.read(name, archive.open(member))
            yield from _unpack(InputFile(name, data), allowance, depth)
