"""Where each segment is in the store. A file is named after its first position."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from truemark.archive.store import ArchiveStore, DamagedError

_ROOT = "input"
_POSITIONS_PER_FOLDER = 1_000_000


@dataclass(frozen=True)
class Place:
    """Where one segment is."""

    first: int
    path: str


def segment_path(first: int) -> str:
    return f"{_ROOT}/{first // _POSITIONS_PER_FOLDER:08d}/{first:014d}.parquet"


class Layout:
    """Finds segments, and lists only the folders that it has to.

    It remembers the last few listings, which may be out of date until `forget` is called.
    """

    def __init__(self, store: ArchiveStore) -> None:
        self._store = store
        self._firsts = lru_cache(maxsize=4)(self._list)

    def forget(self) -> None:
        self._firsts.cache_clear()

    def last(self) -> int:
        """The first position of the last segment, or 0 in an empty archive."""
        for folder in reversed(self._folders()):
            if firsts := self._firsts(folder):
                return firsts[-1]
        return 0

    def places(self, position: int) -> Iterator[Place]:
        """Where a position may be."""
        for folder in self._folders_back(position // _POSITIONS_PER_FOLDER):
            firsts = self._firsts(folder)
            if count := bisect_right(firsts, position):
                yield Place(firsts[count - 1], segment_path(firsts[count - 1]))
                return

    def begins_within(self, first: int, last: int) -> str | None:
        """The path of a segment that begins in (first, last]."""
        for folder in range(first // _POSITIONS_PER_FOLDER, last // _POSITIONS_PER_FOLDER + 1):
            firsts = self._firsts(folder)
            if (count := bisect_right(firsts, last)) and firsts[count - 1] > first:
                return segment_path(firsts[count - 1])
        return None

    def _folders_back(self, start: int) -> Iterator[int]:
        """A segment can reach into the positions of later folders."""
        yield start
        yield from (folder for folder in reversed(self._folders()) if folder < start)

    def _folders(self) -> list[int]:
        return [int(name) for name in self._store.names(_ROOT) if name.isdecimal()]

    def _list(self, number: int) -> list[int]:
        folder = f"{_ROOT}/{number:08d}"
        return [_number(f"{folder}/{name}", ".parquet") for name in self._store.names(folder)]


def _number(path: str, suffix: str) -> int:
    stem = path.rpartition("/")[2].removesuffix(suffix)
    if not stem.isdecimal():
        raise DamagedError(f"archive: {path} is not a segment")
    return int(stem)
