"""Snapshots in the bus's object store.

All shards snapshot after the same clock entries, and only a position that every shard has saved
counts. So any number of shards can start from it.
"""

import asyncio
import sys
import zlib
from base64 import urlsafe_b64decode
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase, BytesIO

from nats.js import api
from nats.js import errors as js_errors
from nats.js.object_store import ObjectStore

from truemark.engine.stage import Snapshot
from truemark.errors import InputError
from truemark.runtime import metrics
from truemark.runtime.bus import Bus, cancellably, retried, snapshot_bucket
from truemark.runtime.resources import in_background
from truemark.v1 import frames_pb2
from truemark.wire.frames import PART_BYTES, Shard

FORMAT = 2

# Only trades, which are packed already, make a part this large.
_MOSTLY_PACKED_BYTES = 256 * 1024


@dataclass(frozen=True)
class _SnapshotSet:
    """The objects, in order of shard, that together hold a service's state at one position."""

    position: int
    names: tuple[str, ...]


class Snapshots:
    """Saves and loads one service's snapshots."""

    def __init__(self, bus: Bus, service: str) -> None:
        self._bus = bus
        self._bucket = snapshot_bucket(service)

    async def position(self) -> int:
        """The log position from which the service would start again."""
        return (await self._latest()).position

    async def load(self, shard: Shard) -> tuple[int, Snapshot]:
        """The number of frames answered, and the state. Empty if there is none yet."""
        while True:
            whole = await self._latest()
            names = [whole.names[shard.index]] if len(whole.names) == shard.count else whole.names
            found = [await self._get(name, whole.position) for name in names]
            if all(each is not None for each in found):
                saved = list(filter(None, found))
                parts = {name: part for each in saved for name, part in each.parts.items()}
                frames = saved[0].frames if saved else 0
                return frames, {name: zlib.decompress(part) for name, part in parts.items()}

    async def save(self, shard: Shard, position: int, frames: int, state: Snapshot) -> None:
        """Save one shard's state, as it is after `frames` frames and at a log position."""
        state, whole = dict(state), await self._latest()
        if position <= whole.position:
            return
        # Of a shard's two slots, the one in the last whole snapshot is never overwritten.
        slots = (f"{shard.count}.{shard.index}.{slot}" for slot in "ab")
        name = next(name for name in slots if name not in whole.names)
        pieces = await in_background(partial(_packed, frames, state))
        # Each chunk waits for a synced write.
        options = api.ObjectMetaOptions(max_chunk_size=PART_BYTES)
        meta = api.ObjectMeta(name=name, description=str(position), options=options)
        store = await self._store()
        await retried(name, lambda: store.put(name, _Joined(pieces), meta))
        metrics.SNAPSHOT_BYTES.set(sum(map(len, pieces)))

    async def _get(self, name: str, position: int) -> frames_pb2.Snapshot | None:
        """None if a newer snapshot has taken its slot meanwhile."""
        store = await self._store()
        try:
            result = await cancellably(asyncio.wait_for(store.get(name), 60))
        except (js_errors.Error, TimeoutError):
            await asyncio.sleep(0.2)
            return None
        if result.info.description != str(position):
            return None
        saved = frames_pb2.Snapshot.FromString(result.data or b"")
        if saved.format != FORMAT:
            raise InputError(
                f"the snapshot in {self._bucket} has format {saved.format}, and this release "
                f"reads format {FORMAT}; run the release that wrote it, or stop cleanly and delete "
                "the bus's storage, and oversight will rebuild it from the archive"
            )
        return saved

    async def _latest(self) -> _SnapshotSet:
        sets: defaultdict[tuple[int, int], dict[int, str]] = defaultdict(dict)
        for info in await retried(self._bucket, self._list):
            count, index, _ = info.name.split(".")
            sets[int(info.description or 0), int(count)][int(index)] = info.name
        whole = (
            _SnapshotSet(position, tuple(names[index] for index in range(count)))
            for (position, count), names in sorted(sets.items(), reverse=True)
            if len(names) == count
        )
        return next(whole, _SnapshotSet(0, ()))

    async def _list(self) -> list[api.ObjectInfo]:
        store, stream = await self._store(), f"OBJ_{self._bucket}"
        subjects = (await self._bus.state(stream, f"$O.{self._bucket}.M.>")).subjects or {}
        names = (urlsafe_b64decode(subject.rpartition(".")[2]).decode() for subject in subjects)
        return [await store.get_info(name) for name in names]

    async def _store(self) -> ObjectStore:
        return await retried(self._bucket, lambda: self._bus.jetstream.object_store(self._bucket))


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
