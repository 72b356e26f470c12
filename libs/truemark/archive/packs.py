"""The pack format: an uncompressed ZIP file of consecutive segments, each byte for byte."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from zipfile import ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from truemark.archive.store import ArchiveStore, DamagedError
from truemark.errors import InputError

_FORMAT_KEY, _FORMAT = b"truemark.format=", b"1"
# A small member and its header then take one request.
_READ_AHEAD = 64 * 1024


def pack_of(members: Mapping[str, bytes]) -> bytes:
    """The same members always give the same bytes."""
    file = io.BytesIO()
    with ZipFile(file, "w") as pack:
        pack.comment = _FORMAT_KEY + _FORMAT
        for name, data in members.items():
            pack.writestr(ZipInfo(name), data)
    return file.getvalue()


class Pack:
    """A pack in a store. Only its list of members, and the members asked for, are fetched."""

    def __init__(self, store: ArchiveStore, path: str) -> None:
        self.path = path
        with self._translating_errors():
            self._zip = ZipFile(io.BufferedReader(_StoredFile(store, path), _READ_AHEAD))
        found = self._zip.comment.removeprefix(_FORMAT_KEY)
        if found.isdigit() and found != _FORMAT:
            raise InputError(f"archive: {path} has format {found.decode()}, from a later release")
        members = self._zip.infolist()
        # A compressed member could take any amount of memory.
        if found != _FORMAT or not members or any(m.compress_type != ZIP_STORED for m in members):
            raise DamagedError(f"archive: {path} is not a pack")

    def names(self) -> list[str]:
        return self._zip.namelist()

    def read(self, name: str) -> bytes:
        with self._translating_errors():
            return self._zip.read(name)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, BadZipFile, RuntimeError, ValueError) as error:
            raise DamagedError(f"archive: {self.path} cannot be read: {error}") from None


class _StoredFile(io.RawIOBase):
    def __init__(self, store: ArchiveStore, path: str) -> None:
        self._store, self._path = store, path
        self._size, self._offset = store.size(path), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        offset += {os.SEEK_SET: 0, os.SEEK_CUR: self._offset, os.SEEK_END: self._size}[whence]
        if offset < 0:
            raise OSError("it is cut short")
        self._offset = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        if (count := min(len(buffer), self._size - self._offset)) <= 0:
            return 0
        data = self._store.read_range(self._path, self._offset, count)
        buffer[: len(data)] = data
        self._offset += len(data)
        return len(data)
