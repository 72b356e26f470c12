"""The archive's format. A segment is named after its first position, and positions have no gaps."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from io import BytesIO

import msgspec

from truemark.archive.segment_files import Place, SegmentFiles, segment_path
from truemark.archive.store import ArchiveStore
from truemark.archive.store import DamagedError as DamagedError
from truemark.engine.log import KINDS
from truemark.errors import InputError
from truemark.wire.entries import PREFIX, Logged

# A segment is closed once its messages come to this much.
SEGMENT_BYTES = 8 * 1024**2

_FORMAT = "1"
_COLUMNS = {"position": int, "received": int, "subject": str, "data": bytes, "chain": bytes}
_KINDS = frozenset(KINDS.values())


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
class Segment:
    """One segment's messages, each with the hash that is stored for it."""

    place: Place
    messages: list[Logged]
    chains: list[bytes]
    latest_before: Mapping[str, int]

    @property
    def last(self) -> int:
        return self.messages[-1].position

    def count_to(self, position: int) -> int:
        """How many of its messages are at or before a position that it must hold."""
        count = position - self.messages[0].position + 1
        if not 0 < count <= len(self.messages) or self.messages[count - 1].position != position:
            raise DamagedError(f"archive: position {position} is missing from {self.place}")
        return count

    def end(self, count: int) -> End:
        """The end after its first `count` messages."""
        messages = self.messages[:count]
        latest = {kind_of(message): message.position for message in messages}
        return End(messages[-1].position, self.chains[count - 1], {**self.latest_before, **latest})

    def checked(self, end: End) -> Iterator[Logged]:
        """Its messages after `end`. Raises DamagedError at the first that does not follow."""
        start = max(end.position + 1 - self.place.first, 0)
        for message, chain in zip(self.messages[start:], self.chains[start:], strict=True):
            if message.position != end.position + 1:
                raise DamagedError(
                    f"archive: position {end.position + 1} is missing from {self.place}"
                )
            if (end := end.then(message)).chain != chain:
                raise DamagedError(f"archive: {self.place}: position {end.position} was altered")
            yield message

    def checked_end(self, end: End) -> End:
        """Its own end, provided that it begins right after `end` and its hashes hold."""
        if sum(1 for _ in self.checked(end)) != len(self.messages):
            raise DamagedError(f"archive: {self.place} overlaps the segment before it")
        return self.end(len(self.messages))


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
        self.store = store
        # A search comes back to the same few segments.
        self._searched = _Reader(store, kept=4)

    def end(self) -> End:
        reader = _Reader(self.store)
        if not (first := reader.files.last()):
            return End()
        segment = reader.holding(first)
        return segment.end(len(segment.messages))

    def end_at(self, position: int) -> End:
        """The end as it was when a position was the last, as stored: the chain is not checked."""
        if not position:
            return End()
        segment = _Reader(self.store).holding(position)
        return segment.end(segment.count_to(position))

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
        return end if self.store.create(segment_path(first), file.getvalue()) else None

    def messages(self, after: int = 0) -> Iterator[Logged]:
        """Raises DamagedError at the first one that was altered or is missing."""
        reader, end = _Reader(self.store, kept=1), End()
        if not (final := reader.files.last()):
            return
        if after:
            # The segment that holds `after` gives the hash to go on from.
            if after > (segment := reader.holding(min(after, final))).last:
                return
            end = segment.end(segment.count_to(after))
            final = max(final, segment.last)
        while end.position < final:
            segment = reader.holding(end.position + 1)
            yield from segment.checked(end)
            # A search would read such a file, so it must not escape the check.
            other = next(reader.files.places(segment.last), segment.place)
            if other.first > end.position + 1:
                raise DamagedError(f"archive: {other} overlaps {segment.place}")
            end = End(segment.last, segment.chains[-1])

    def back(self, until: int, kinds: Collection[str], after: int = 0) -> Iterator[Logged]:
        """The messages of some kinds in (after, until], latest first, with no check of the chain.

        Segments that hold none of them are not read.
        """
        while until > after:
            segment = self._searched.holding(until)
            count = segment.count_to(until)
            for place in reversed(range(max(count - (until - after), 0), count)):
                if kind_of(segment.messages[place]) in kinds:
                    yield segment.messages[place]
            until = min(until - count, max(segment.latest_before.get(kind, 0) for kind in kinds))


class _Reader:
    """Reads the segment that holds a position, and keeps the last few."""

    def __init__(self, store: ArchiveStore, kept: int = 0) -> None:
        self.files = SegmentFiles(store)
        self._segment = lru_cache(maxsize=kept)(self._read)

    def holding(self, position: int) -> Segment:
        try:
            return self._find(position)
        except DamagedError:
            # The archive may have changed since it was listed.
            self.files.forget()
            self._segment.cache_clear()
            return self._find(position)

    def _find(self, position: int) -> Segment:
        after = ""
        for place in self.files.places(position):
            if (segment := self._segment(place)) and segment.last >= position:
                return segment
            after = after or f", after {place}"
        raise DamagedError(f"archive: position {position} is missing{after}")

    def _read(self, place: Place) -> Segment | None:
        data = self.files.read(place)
        return None if data is None else decode_segment(place, data)


def decode_segment(place: Place, data: bytes) -> Segment:
    import polars as pl

    try:
        metadata = pl.read_parquet_metadata(BytesIO(data))
        if (found := metadata.get("truemark.format", _FORMAT)) != _FORMAT:
            raise InputError(f"archive: {place} has format {found}, from a later release")
        frame = pl.read_parquet(BytesIO(data))
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise DamagedError(f"archive: {place} cannot be read: {error}") from None
    if frame.schema != pl.Schema(_COLUMNS) or frame.is_empty() or any(frame.null_count().row(0)):
        raise DamagedError(f"archive: {place} is not a whole segment")
    rows = frame.rows()
    messages = [Logged(*row[:-1]) for row in rows]
    if messages[0].position != place.first:
        raise DamagedError(f"archive: position {place.first} is missing from the start of {place}")
    try:
        latest = msgspec.json.decode(metadata.get("truemark.latest", ""), type=dict[str, int])
    except msgspec.DecodeError:
        # This note only saves reading: without it, any kind may be in the segment before.
        latest = dict.fromkeys(_KINDS, place.first - 1)
    return Segment(place, messages, [row[-1] for row in rows], latest)
