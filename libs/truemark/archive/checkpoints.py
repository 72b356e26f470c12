"""A checkpoint's files in the archive. Each is MessagePack, packed with zlib.

A file is named by its position and its hash, so a second writer can never take its name.
"""

import json
import zlib
from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Literal, TypeVar

from msgspec import DecodeError, msgpack

from truemark.archive.store import ArchiveStore, DamagedError
from truemark.engine.log import Entry
from truemark.engine.pipeline import EngineState
from truemark.engine.priced_log import PricedEntry
from truemark.engine.results import PriceFrame
from truemark.engine.stage import Snapshot
from truemark.signing.signed_checkpoint import Checkpoint, SignedCheckpoint
from truemark.v1 import inputs_pb2
from truemark.wire.entries import encode_entry
from truemark.wire.mapping import from_message

FOLDER = "checkpoints"

Part = Literal["engine", "prices", "audit"]
_PARTS: tuple[Part, ...] = ("engine", "prices", "audit")
_T = TypeVar("_T")
# A position, the entry as protobuf, and its prices.
_StoredEntry = tuple[int, bytes, PriceFrame | None]


class CheckpointFiles:
    """Reading raises DamagedError for a file that is missing, or is not the checkpoint's."""

    def __init__(self, store: ArchiveStore) -> None:
        self._store = store

    def write(self, position: int, part: Part, content: object) -> str:
        """Returns the file's hash."""
        data = zlib.compress(msgpack.encode(content), 1)
        digest = sha256(data).hexdigest()
        self._store.create(_path(position, digest, part), data)
        return digest

    def read(self, checkpoint: Checkpoint, part: Part, kind: type[_T]) -> _T:
        return msgpack.decode(zlib.decompress(self._checked(checkpoint, part)), type=kind)

    def copy(self, checkpoint: Checkpoint, target: ArchiveStore) -> None:
        """The files that its document names."""
        for part, path in zip(_PARTS, paths_of(checkpoint), strict=True):
            target.create(path, self._checked(checkpoint, part))

    def engine(self, checkpoint: Checkpoint | None) -> EngineState:
        """With no checkpoint, the state at the start of the log."""
        return self.read(checkpoint, "engine", EngineState) if checkpoint else EngineState()

    def write_prices(self, position: int, entries: Sequence[PricedEntry]) -> str:
        rows = [(e.position, encode_entry(Entry("", 0, e.body)), e.prices) for e in entries]
        return self.write(position, "prices", rows)

    def prices(self, checkpoint: Checkpoint) -> list[PricedEntry]:
        """Those from the checkpoint before it."""
        return [
            PricedEntry(
                position, from_message(inputs_pb2.Entry.FromString(data), Entry).body, frame
            )
            for position, data, frame in self.read(checkpoint, "prices", list[_StoredEntry])
        ]

    def write_surveillance(self, checkpoint: Checkpoint, state: Snapshot) -> None:
        """A snapshot from the checkpoint's position or a little later."""
        data = zlib.compress(msgpack.encode(state), 1)
        self._store.create(_path(checkpoint.position, checkpoint.digest, "surveillance"), data)

    def surveillance(self, checkpoint: Checkpoint) -> Snapshot | None:
        path = _path(checkpoint.position, checkpoint.digest, "surveillance")
        try:
            return msgpack.decode(zlib.decompress(self._store.read(path)), type=dict[str, bytes])
        except FileNotFoundError:
            return None
        except (OSError, zlib.error, DecodeError) as error:
            raise DamagedError(f"archive: {path} cannot be read: {error}") from None

    def write_signed(self, signed: SignedCheckpoint) -> None:
        text = json.dumps(signed.document, indent=1) + "\n"
        self._store.create(signed_path(signed.checkpoint), text.encode())

    def signed_after(self, last: Checkpoint | None) -> Iterator[SignedCheckpoint]:
        """The signed documents at later positions, in order."""
        for path in self.signed_paths():
            if last is None or path > f"{FOLDER}/{last.position + 1:014d}":
                try:
                    found = json.loads(self._store.read(path))
                    checkpoint = Checkpoint.parse(json.dumps(found["checkpoint"]))
                    yield SignedCheckpoint(checkpoint, found["public_key"], found["signature"])
                except (OSError, ValueError, KeyError, TypeError):
                    raise DamagedError(f"archive: {path} is not a signed checkpoint") from None

    def signed_paths(self) -> list[str]:
        return [f"{FOLDER}/{name}" for name in self._store.names(FOLDER) if name.endswith(".json")]

    def _checked(self, checkpoint: Checkpoint, part: Part) -> bytes:
        digest = getattr(checkpoint, part)
        path = _path(checkpoint.position, digest, part)
        try:
            data = self._store.read(path)
        except OSError:
            raise DamagedError(f"archive: {path} is missing") from None
        if sha256(data).hexdigest() != digest:
            raise DamagedError(f"archive: {path} was altered")
        return data


def paths_of(checkpoint: Checkpoint) -> Iterator[str]:
    """The files that its document names."""
    return (_path(checkpoint.position, getattr(checkpoint, part), part) for part in _PARTS)


def signed_path(checkpoint: Checkpoint) -> str:
    """Its signed document, which comes a moment after the rest."""
    return _path(checkpoint.position, checkpoint.digest, "json")


def _path(position: int, digest: str, suffix: str) -> str:
    return f"{FOLDER}/{position:014d}-{digest[:16]}.{suffix}"
