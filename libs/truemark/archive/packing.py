"""Merging old segments into packs, so that the archive's files stay few."""

import logging
from collections.abc import Iterator

from truemark.archive.packs import pack_of
from truemark.archive.segment_files import (
    Place,
    SegmentFiles,
    folder_of,
    pack_path,
    segment_name,
    segment_path,
)
from truemark.archive.segments import Archive, decode_segment
from truemark.archive.store import DamagedError
from truemark.engine.instants import DAY, floor_to

# A pack is closed once it has this much, since it is put together in memory.
PACK_BYTES = 64 * 1024**2
_REMOVED_AT_A_TIME = 100

_log = logging.getLogger(__name__)


class Packer:
    """Packs the archive from its start, one pack after another.

    Each pack begins where the one before ends, and the store lets a name be written only once. So
    two packers can never make packs that overlap, and only the last pack can be unfinished.
    """

    def __init__(self, archive: Archive, pack_bytes: int = PACK_BYTES) -> None:
        self._archive = archive
        self._pack_bytes = pack_bytes
        # The first position of the pack to write or to finish.
        self._first = 0

    def steps(self, before: int) -> Iterator[None]:
        """Pack the days that ended by `before`. It is safe to stop at any step, or within one."""
        store = self._archive.store
        self._first = self._first or SegmentFiles(store).last_pack() or 1
        while True:
            if not SegmentFiles(store).has_pack(self._first):
                try:
                    yield from self._write(floor_to(before, DAY))
                except DamagedError:
                    # Another packer may have taken the segments away.
                    if not SegmentFiles(store).has_pack(self._first):
                        raise
                if not SegmentFiles(store).has_pack(self._first):
                    return
            yield from self._finish()

    def _write(self, before: int) -> Iterator[None]:
        files, members, size = SegmentFiles(self._archive.store), dict[str, bytes](), 0
        # The last segment keeps its own file, since the archiver reads it before each write.
        if (final := files.last()) <= self._first:
            return
        end = self._archive.end_at(self._first - 1)
        while (first := end.position + 1) < final and folder_of(first) == folder_of(self._first):
            if (data := files.read(Place(first))) is None:
                raise DamagedError(f"archive: {Place(first)} is missing")
            segment = decode_segment(Place(first), data)
            if (received := segment.messages[0].received) >= before:
                break
            before = min(before, floor_to(received, DAY) + DAY)
            end = segment.checked_end(end)
            members[segment_name(first)] = data
            yield
            if (size := size + len(data)) >= self._pack_bytes:
                break
        if members:
            self._archive.store.create(pack_path(self._first), pack_of(members))
            yield

    def _finish(self) -> Iterator[None]:
        """Read the pack back, whoever wrote it, and only then remove the files that it replaces."""
        files, replaced = SegmentFiles(self._archive.store), list[str]()
        end = self._archive.end_at(self._first - 1)
        for place in files.members(self._first):
            data = files.read(place) or b""
            end = decode_segment(place, data).checked_end(end)
            if (original := files.read(Place(place.first))) is not None:
                if original != data:
                    raise DamagedError(f"archive: {place} differs from {Place(place.first)}")
                replaced.append(segment_path(place.first))
            yield
        for start in range(0, len(replaced), _REMOVED_AT_A_TIME):
            self._archive.store.remove(replaced[start : start + _REMOVED_AT_A_TIME])
            yield
        if replaced:
            _log.info("packed", extra={"pack": pack_path(self._first), "segments": len(replaced)})
        self._first = end.position + 1
