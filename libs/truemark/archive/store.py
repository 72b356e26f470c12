"""Where the archive's files are kept. A file is written once, whole, and never changed."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol
from uuid import uuid4

from truemark.errors import InputError, UnavailableError

_DRAFT = ".draft"


class DamagedError(InputError):
    """The archive is not as it was written."""


class ArchiveStore(Protocol):
    """A folder or a bucket. Paths are relative, and are separated by slashes."""

    def names(self, folder: str) -> list[str]:
        """The files and folders directly in a folder, sorted."""

    def read(self, path: str) -> bytes: ...

    def size(self, path: str) -> int: ...

    def read_range(self, path: str, start: int, count: int) -> bytes: ...

    def create(self, path: str, data: bytes) -> bool:
        """Write a new file. Returns False if the file is there already."""

    def remove(self, paths: Sequence[str]) -> None:
        """Delete files. One that is gone already is no error."""

    def why_files_stay(self) -> str:
        """Why deleting a file would be refused, or would free nothing. Blank if it would work."""


class FolderStore:
    """A store in a local folder. A file is synced to disk before it appears."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def names(self, folder: str) -> list[str]:
        try:
            return sorted(name for name in os.listdir(self._root / folder) if name[0] != ".")  # noqa: PTH208
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            raise UnavailableError(f"{self._root} cannot be read: {error.strerror}") from None

    def read(self, path: str) -> bytes:
        return (self._root / path).read_bytes()

    def size(self, path: str) -> int:
        return (self._root / path).stat().st_size

    def read_range(self, path: str, start: int, count: int) -> bytes:
        with (self._root / path).open("rb") as file:
            file.seek(start)
            return file.read(count)

    def create(self, path: str, data: bytes) -> bool:
        try:
            return self._create(self._root / path, data)
        except OSError as error:
            raise UnavailableError(f"{self._root} cannot be written: {error.strerror}") from None

    def remove(self, paths: Sequence[str]) -> None:
        try:
            for path in paths:
                (self._root / path).unlink(missing_ok=True)
            for folder in {(self._root / path).parent for path in paths}:
                # A writer that was killed has left its draft, which for a pack is large.
                for draft in folder.glob(f".*{_DRAFT}"):
                    if draft.with_name(draft.name[1:].rsplit(".", 2)[0]).exists():
                        draft.unlink(missing_ok=True)
                sync(folder)
        except OSError as error:
            raise UnavailableError(
                f"{error.filename} cannot be deleted: {error.strerror}"
            ) from None

    def why_files_stay(self) -> str:
        """A folder that can be written lets files go too, as each write deletes its draft."""
        return ""

    def _create(self, target: Path, data: bytes) -> bool:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{uuid4().hex}{_DRAFT}")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            # Unlike a rename, a link never replaces what another writer has put there.
            target.hardlink_to(draft)
        except (FileExistsError, FileNotFoundError):
            # Once another writer has made the file, `remove` may take this draft away.
            if not target.exists():
                raise
            return False
        finally:
            draft.unlink(missing_ok=True)
        for folder in (target.parent, target.parent.parent):
            sync(folder)
        return True


def open_store(location: str) -> ArchiveStore:
    if "://" not in location:
        return FolderStore(Path(location))
    if not (found := re.fullmatch(r"s3://([\w.-]+)(?:/(.*))?", location)):
        raise InputError("the archive must be a folder, or s3://BUCKET/PREFIX")
    try:
        from truemark.archive.bucket import BucketStore
    except ImportError:
        raise InputError("an archive in S3 needs Truemark's extra `s3`; install it") from None
    return BucketStore(found[1], (found[2] or "").strip("/"))


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of files, to disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
