"""Where each segment is in the store: in a file of its own, in a pack, or for a while in both.

A file is named after its first position. A pack holds only segments of its own folder.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from truemark.archive.packs import Pack
from truemark.archive.store import ArchiveStore, DamagedError

_ROOT = "input"
_SEGMENT, _PACK = ".parquet", ".zip"
_POSITIONS_PER_FOLDER = 1_000_000


def folder_of(first: int) -> int:
    return first // _POSITIONS_PER_FOLDER


def segment_name(first: int) -> str:
    return f"{first:014d}{_SEGMENT}"


def segment_path(first: int) -> str:
    return f"{_folder_path(folder_of(first))}/{segment_name(first)}"


def pack_path(first: int) -> str:
    return segment_path(first).removesuffix(_SEGMENT) + _PACK


@dataclass(frozen=True)
class Place:
    """Where one segment is."""

    first: int
    # The first position of the pack that it is in.
    pack: int | None = None

    def __str__(self) -> str:
        if self.pack is None:
            return segment_path(self.first)
        return f"{segment_name(self.first)} in {pack_path(self.pack)}"


@dataclass(frozen=True)
class _Listing:
    """The first positions of one folder's files, in order."""

    segments: list[int]
    packs: list[int]


class SegmentFiles:
    """Finds and fetches segments, and lists only the folders that it has to.

    It remembers the last few listings, which may be out of date until `forget` is called.
    """

    def __init__(self, store: ArchiveStore) -> None:
        self._store = store
        self._listing = lru_cache(maxsize=4)(self._list)
        self._opened = lru_cache(maxsize=4)(self._open)

    def forget(self) -> None:
        self._listing.cache_clear()
        self._opened.cache_clear()

    def last(self) -> int:
        """The first position of the last segment, or 0 in an empty archive."""
        for folder in reversed(self._folders()):
            for place in self._places_in(folder, (folder + 1) * _POSITIONS_PER_FOLDER):
                return place.first
        return 0

    def last_pack(self) -> int:
        """The first position of the last pack, or 0 if there is none."""
        for folder in reversed(self._folders()):
            if packs := self._listing(folder).packs:
                return packs[-1]
        return 0

    def has_pack(self, first: int) -> bool:
        return first in self._listing(folder_of(first)).packs

    def members(self, pack: int) -> list[Place]:
        return [Place(first, pack) for first in self._opened(pack)[1]]

    def places(self, position: int) -> Iterator[Place]:
        """Where a position may be. A segment's own file comes before a pack, which may be new."""
        for folder in self._folders_back(folder_of(position)):
            place = None
            for place in self._places_in(folder, position):
                yield place
            if place:
                return

    def read(self, place: Place) -> bytes | None:
        """None if the segment's own file is gone, as it is once it has been packed."""
        if place.pack is not None:
            return self._opened(place.pack)[0].read(segment_name(place.first))
        try:
            return self._store.read(segment_path(place.first))
        except FileNotFoundError:
            return None
        except OSError as error:
            raise DamagedError(f"archive: {place} cannot be read: {error}") from None

    def _places_in(self, folder: int, position: int) -> Iterator[Place]:
        listing = self._listing(folder)
        segment, pack = _floor(listing.segments, position), _floor(listing.packs, position)
        if segment and segment >= pack:
            yield Place(segment)
        if pack:
            yield Place(_floor(self._opened(pack)[1], position), pack)

    def _folders_back(self, start: int) -> Iterator[int]:
        """A segment can reach into the positions of later folders."""
        yield start
        yield from (folder for folder in reversed(self._folders()) if folder < start)

    def _folders(self) -> list[int]:
        return [int(name) for name in self._store.names(_ROOT) if name.isdecimal()]

    def _list(self, number: int) -> _Listing:
        folder, listing = _folder_path(number), _Listing([], [])
        for name in self._store.names(folder):
            if name.endswith(_PACK):
                listing.packs.append(_first_position(name, _PACK, folder))
            else:
                listing.segments.append(_first_position(name, _SEGMENT, folder))
        return listing

    def _open(self, first: int) -> tuple[Pack, list[int]]:
        pack = Pack(self._store, pack_path(first))
        firsts = sorted(_first_position(name, _SEGMENT, pack.path) for name in pack.names())
        if firsts[0] != first:
            raise DamagedError(f"archive: {pack.path} does not begin at position {first}")
        return pack, firsts


def _folder_path(number: int) -> str:
    return f"{_ROOT}/{number:08d}"


def _first_position(name: str, suffix: str, within: str) -> int:
    stem = name.removesuffix(suffix)
    if not stem.isdecimal() or name != f"{int(stem):014d}{suffix}":
        raise DamagedError(f"archive: {within}/{name} is not a segment")
    return int(stem)


def _floor(firsts: list[int], position: int) -> int:
    """The last one at or before a position, or 0."""
    count = bisect_right(firsts, position)
    return firsts[count - 1] if count else 0
