"""The archive's format. A segment is named after its first position, and positions have no gaps."""

import json
from bisect import bisect_right
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from io import BytesIO

import msgspec

from truemark.archive.store import ArchiveStore
from truemark.engine.log import KINDS
from truemark.errors import InputError
from truemark.wire.entries import PREFIX, Logged

# A segment is closed once its messages come to this much.
SEGMENT_BYTES = 8 * 1024**2

_FORMAT = "1"
_COLUMNS = {"position": int, "received": int, "subject": str, "data": bytes, "chain": bytes}
_ROOT = "input"
_KINDS = frozenset(KINDS.values())
_POSITIONS_PER_FOLDER = 1_000_000


class DamagedError(InputError):
    """The archive is not as it was written."""


@dataclass(frozen=True)
class End:
    """The last position archived, and the hash that stands for the log up to it."""

    position: int = 0
    chain: bytes = b""
    # The last position of each kind of entry. Each segment notes these as they were before it.
    latest: Mapping[str, int] = field(default_factory=dict)

    def then(self, message: Logged) -> "End":
        """The end once one more message is added."""
        head = f"{message.position} {message.received} {message.subject}\n".encode()
        chain = sha256(self.chain + head + message.data).digest()
        return End(message.position, chain, {**self.latest, kind_of(message): message.position})


@dataclass(frozen=True)
class _Segment:
    messages: list[Logged]
    chains: list[bytes]
    latest_before: Mapping[str, int]


def kind_of(message: Logged) -> str:
    kind = message.subject.removeprefix(f"{PREFIX}.").partition(".")[0]
    return kind if kind in _KINDS else ""


def source_of(message: Logged) -> str:
    return message.subject.rpartition(".")[2]


class Archive:
    """The input log as Parquet segments in a store.

    Each message's hash covers all those before it, so a change to any of them shows.
    """

    def __init__(self, store: ArchiveStore) -> None:
        self._store = store
        # A search comes back to the same few segments, which never change.
        self._recent = lru_cache(maxsize=4)(self._segment)

    def end(self) -> End:
        for folder in reversed(self._store.names(_ROOT)):
            if names := self._store.names(f"{_ROOT}/{folder}"):
                last = self._segment(f"{_ROOT}/{folder}/{names[-1]}")
                latest = {kind_of(message): message.position for message in last.messages}
                return End(
                    last.messages[-1].position, last.chains[-1], {**last.latest_before, **latest}
                )
        return End()

    def append(self, end: End, messages: Sequence[Logged]) -> End | None:
        """Add the messages that follow `end`. None if another writer has got there first."""
        # Polars takes much memory, and many readers never open a segment.
        import polars as pl

        first, rows = end.position + 1, []
        metadata = {"truemark.format": _FORMAT, "truemark.latest": json.dumps(end.latest)}
        for message in messages:
            if message.position != end.position + 1:
                raise ValueError(f"position {message.position} does not follow {end.position}")
            end = end.then(message)
            rows.append(
                (message.position, message.received, message.subject, message.data, end.chain)
            )
        file, frame = BytesIO(), pl.DataFrame(rows, _COLUMNS, orient="row")
        frame.write_parquet(file, statistics=False, metadata=metadata)
        path = f"{_ROOT}/{first // _POSITIONS_PER_FOLDER:08d}/{first:014d}.parquet"
        return end if self._store.create(path, file.getvalue()) else None

    def messages(self, after: int = 0) -> Iterator[Logged]:
        """Raises DamagedError at the first one that was altered or is missing."""
        paths = [
            f"{_ROOT}/{folder}/{name}"
            for folder in self._store.names(_ROOT)
            for name in self._store.names(f"{_ROOT}/{folder}")
        ]
        # The segment that holds `after` gives the hash to go on from.
        skipped = max(sum(_first_position(path) <= after for path in paths) - 1, 0)
        end = End()
        for path in paths[skipped:]:
            segment = self._segment(path)
            for message, chain in zip(segment.messages, segment.chains, strict=True):
                if message.position <= after:
                    end = End(message.position, chain)
                    continue
                if message.position != end.position + 1:
                    raise DamagedError(
                        f"archive: position {end.position + 1} is missing, before {path}"
                    )
                end = end.then(message)
                if end.chain != chain:
                    raise DamagedError(f"archive: {path}: position {message.position} was altered")
                yield message

    def back(self, until: int, kinds: Collection[str], after: int = 0) -> Iterator[Logged]:
        """The messages of some kinds in (after, until], latest first, with no check of the chain.

        Segments that hold none of them are not read.
        """
        while until > after:
            segment = self._recent(self._path_of(until))
            count = until - segment.messages[0].position + 1
            if not 0 < count <= len(segment.messages):
                raise DamagedError(f"archive: position {until} is missing")
            for place in reversed(range(max(count - (until - after), 0), count)):
                if kind_of(segment.messages[place]) in kinds:
                    yield segment.messages[place]
            until = min(until - count, max(segment.latest_before.get(kind, 0) for kind in kinds))

    def _path_of(self, position: int) -> str:
        """A segment can reach into the next folder's positions."""
        for number in range(position // _POSITIONS_PER_FOLDER, -1, -1):
            names = self._store.names(folder := f"{_ROOT}/{number:08d}")
            if place := bisect_right(names, position, key=_first_position):
                return f"{folder}/{names[place - 1]}"
        raise DamagedError(f"archive: position {position} is missing")

    def _segment(self, path: str) -> _Segment:
        import polars as pl

        try:
            data = self._store.read(path)
            metadata = pl.read_parquet_metadata(BytesIO(data))
            if (found := metadata.get("truemark.format", _FORMAT)) != _FORMAT:
                raise InputError(f"archive: {path} has format {found}, from a later release")
            frame = pl.read_parquet(BytesIO(data))
        except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise DamagedError(f"archive: {path} cannot be read: {error}") from None
        if (
            frame.schema != pl.Schema(_COLUMNS)
            or frame.is_empty()
            or any(frame.null_count().row(0))
        ):
            raise DamagedError(f"archive: {path} is not a whole segment")
        rows = frame.rows()
        messages = [Logged(*row[:-1]) for row in rows]
        try:
            latest = msgspec.json.decode(metadata.get("truemark.latest", ""), type=dict[str, int])
        except msgspec.DecodeError:
            # This note only saves reading: without it, any kind may be in the segment before.
            latest = dict.fromkeys(_KINDS, messages[0].position - 1)
        return _Segment(messages, [row[-1] for row in rows], latest)


def _first_position(path: str) -> int:
    stem = path.rpartition("/")[2].removesuffix(".parquet")
    if not stem.isdecimal():
        raise DamagedError(f"archive: {path} is not a segment")
    return int(stem)
