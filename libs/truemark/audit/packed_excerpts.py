"""Excerpts that stay packed until they are read, so that an hour of trades takes little memory."""

import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self, overload

from msgspec import msgpack

from truemark.audit.evidence import Excerpt


class PackedExcerpt(NamedTuple):
    position: int
    clock: int | None
    data: bytes = b""

    @classmethod
    def of(cls, excerpt: Excerpt) -> Self:
        data = zlib.compress(msgpack.encode(excerpt), 1) if excerpt.clock is None else b""
        return cls(excerpt.position, excerpt.clock, data)

    def unpacked(self) -> Excerpt:
        if self.clock is not None:
            return Excerpt(self.position, self.clock)
        return msgpack.decode(zlib.decompress(self.data), type=Excerpt)


class PackedExcerpts(Sequence[Excerpt]):
    def __init__(self, packed: Iterable[PackedExcerpt]) -> None:
        self._packed = list(packed)

    def __len__(self) -> int:
        return len(self._packed)

    @overload
    def __getitem__(self, place: int) -> Excerpt: ...

    @overload
    def __getitem__(self, place: slice) -> Sequence[Excerpt]: ...

    def __getitem__(self, place: int | slice) -> Excerpt | Sequence[Excerpt]:
        if isinstance(place, slice):
            return PackedExcerpts(self._packed[place])
        return self._packed[place].unpacked()
