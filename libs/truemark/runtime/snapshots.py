"""Snapshots in the bus's object store.

All shards snapshot after the same clock entries, and only a position that every shard has saved
counts. So any number of shards can start from it. The last two such positions are kept, and the
log after both, so that a damaged snapshot costs only time.
"""

import json
import logging
import sys
import zlib
from base64 import urlsafe_b64decode
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from io import BufferedIOBase, BytesIO

from nats.js import api

from truemark.engine.stage import Snapshot
from truemark.errors import InputError
from truemark.runtime import metrics
from truemark.runtime.bus import Bus, retried, snapshot_bucket
from truemark.runtime.log_reader import REBUILD_ADVICE
from truemark.runtime.resources import in_background
from truemark.v1 import frames_pb2
from truemark.wire.frames import PART_BYTES, Shard

FORMAT = 2

# The position of the latest snapshot. NATS may drop a damaged one without a trace.
_MARK = "snapshot"

# Only trades, which are packed already, make a part this large.
_MOSTLY_PACKED_BYTES = 256 * 1024

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _SnapshotSet:
    """The objects, in order of shard, that together hold a service's state at one position."""

    position: int = 0
    objects: tuple[api.ObjectInfo, ...] = ()


class Snapshots:
    """Saves and loads one service's snapshots."""

    def __init__(self, bus: Bus, service: str) -> None:
        self._bus = bus
        self._service = service
        self._bucket = snapshot_bucket(service)
        self._stream = f"OBJ_{self._bucket}"
        # The unique ids of the objects that could not be read.
        self._damaged: set[str | None] = set()
        # Set by a `load` that had to pass over a snapshot.
        self.warning = ""

    async def position(self) -> int:
        """The earliest log position from which the service may have to start again."""
        return (await self._last_two())[1].position

    async def load(self, shard: Shard) -> tuple[int, Snapshot]:
        """The number of frames answered, and the state. Empty if there is none yet."""
        while True:
            objects = (await self._choose()).objects
            if len(objects) == shard.count:
                objects = (objects[shard.index],)
            found = [await self._get(info) for info in objects]
            if all(each is not None for each in found):
                saved = list(filter(None, found))
                parts = {name: part for each in saved for name, part in each.parts.items()}
                frames = saved[0].frames if saved else 0
                return frames, {name: zlib.decompress(part) for name, part in parts.items()}

    async def save(self, shard: Shard, position: int, frames: int, state: Snapshot) -> None:
        """Save one shard's state, as it is after `frames` frames and at a log position."""
        state, kept = dict(state), await self._last_two()
        if position <= kept[0].position:
            return
        # A shard has a slot for each snapshot that is kept, and one more.
        slots = {f"{shard.count}.{shard.index}.{slot}" for slot in "abc"}
        name = min(slots - {info.name for each in kept for info in each.objects})
        pieces = await in_background(partial(_packed, frames, state))
        # Each chunk waits for a synced write.
        options = api.ObjectMetaOptions(max_chunk_size=PART_BYTES)
        meta = api.ObjectMeta(name=name, description=str(position), options=options)
        store = await retried(self._bucket, partial(self._bus.jetstream.object_store, self._bucket))
        await retried(name, lambda: store.put(name, _Joined(pieces), meta))
        if None in await self._list():
            # NATS cannot replace a damaged message, and loses later writes when it tries.
            _log.warning("damaged snapshot, so starting the bucket afresh")
            await retried(self._stream, partial(self._bus.jetstream.purge_stream, self._stream))
            await retried(name, lambda: store.put(name, _Joined(pieces), meta))
        # A rebuild of the bus saves the other services' snapshots too.
        if self._service == self._bus.service:
            await self._bus.set_mark(_MARK, (await self._last_two())[0].position)
        metrics.SNAPSHOT_BYTES.set(sum(map(len, pieces)))

    async def _choose(self) -> _SnapshotSet:
        """What to start from: the latest snapshot that is not known to be damaged."""
        saved = await self._bus.mark(self._service, _MARK) or 0
        latest = (await self._last_two())[0]
        if latest.position >= saved and not self._damaged and None not in await self._list():
            return latest
        if latest.position < (await self._bus.mark("oversight", "trimmed") or 0):
            raise InputError(
                f"the snapshots in {self._bucket} are damaged, and the bus no longer reaches back "
                f"to an earlier one; {REBUILD_ADVICE}"
            )
        self.warning = (
            f"a snapshot is damaged, so it started from log position {latest.position}. Nothing "
            "is lost, but check the disk that holds the bus"
        )
        _log.warning("damaged snapshot", extra={"bucket": self._bucket, "after": latest.position})
        return latest

    async def _get(self, info: api.ObjectInfo) -> frames_pb2.Snapshot | None:
        """None if it is damaged, or if a newer snapshot has taken its slot meanwhile."""
        # The object store's own `get` waits for good for a chunk that is missing.
        data, after, subject = bytearray(), 0, f"$O.{self._bucket}.C.{info.nuid}"
        while chunk := await self._bus.next(self._stream, subject, after):
            data += chunk.data or b""
            after = chunk.seq or 0
        if sha256(data).digest() != urlsafe_b64decode((info.digest or "").partition("=")[2]):
            if info in await self._list():
                self._damaged.add(info.nuid)
            return None
        saved = frames_pb2.Snapshot.FromString(memoryview(data))  # type: ignore[arg-type]
        if saved.format != FORMAT:
            raise InputError(
                f"the snapshot in {self._bucket} has format {saved.format}, and this release "
                f"reads format {FORMAT}; run the release that wrote it, or {REBUILD_ADVICE}"
            )
        return saved

    async def _last_two(self) -> list[_SnapshotSet]:
        """Latest first. The start of the log stands in for any that there is not."""
        sets: defaultdict[tuple[int, int], dict[int, api.ObjectInfo]] = defaultdict(dict)
        for info in await self._list():
            if info is not None and info.nuid not in self._damaged:
                count, index, _ = info.name.split(".")
                sets[int(info.description or 0), int(count)][int(index)] = info
        whole = [
            _SnapshotSet(position, tuple(sets[position, count][index] for index in range(count)))
            for position, count in sorted(sets, reverse=True)
            if len(sets[position, count]) == count
        ]
        return [*whole, _SnapshotSet(), _SnapshotSet()][:2]

    async def _list(self) -> list[api.ObjectInfo | None]:
        """None stands for an object whose description cannot be read."""
        state = await self._bus.state(self._stream, f"$O.{self._bucket}.M.>")
        messages = [await self._bus.last(self._stream, subject) for subject in state.subjects or ()]
        return [
            api.ObjectInfo.from_response(json.loads(each.data or b"")) if each else None
            for each in messages
        ]


def _packed(frames: int, state: dict[str, bytes]) -> list[bytes]:
    """The snapshot's message, in pieces. It empties `state`, so that nothing is held twice."""
    pieces = [frames_pb2.Snapshot(format=FORMAT, frames=frames).SerializeToString()]
    while state:
        name, part = state.popitem()
        parts = {name: zlib.compress(part, 0 if len(part) > _MOSTLY_PACKED_BYTES else 1)}
        pieces.append(frames_pb2.Snapshot(parts=parts).SerializeToString())
    return pieces


class _Joined(BufferedIOBase):
    """Pieces as one file, without a copy of them."""

    def __init__(self, pieces: list[bytes]) -> None:
        self._unread = deque(map(BytesIO, pieces))

    def read(self, size: int | None = -1) -> bytes:
        size = sys.maxsize if size is None or size < 0 else size
        data = b""
        while self._unread and len(data) < size:
            if not (more := self._unread[0].read(size - len(data))):
                self._unread.popleft()
            data += more
        return data
