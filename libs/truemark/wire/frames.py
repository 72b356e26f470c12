"""Frames as bus messages: cut into parts by each shard, and put together again by each reader."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from google.protobuf.message import DecodeError, Message
from msgspec import Struct, structs

from truemark.engine.results import LevelFrame, PriceFrame, SelectionFrame, SeriesPoints
from truemark.v1 import frames_pb2
from truemark.v1.frames_pb2 import FramePart
from truemark.wire.mapping import from_message, to_message

Frame = TypeVar("Frame", PriceFrame, SelectionFrame, LevelFrame)

PART_BYTES = 512 * 1024
MAX_SHARDS = 256
_LEVELS_AT_A_TIME = 5000


@dataclass(frozen=True)
class Shard:
    """One of `count` shares of a step's work."""

    index: int = 0
    count: int = 1

    def owns(self, key: str) -> bool:
        return zlib.crc32(key.encode()) % self.count == self.index


@dataclass(frozen=True)
class FrameChannel(Generic[Frame]):
    """The stream that carries one step's frames, and how they are encoded on it."""

    name: str
    frame: type[Frame]
    message: type[Message]
    unread: frozenset[type] = frozenset()

    def without(self, *unread: type) -> "FrameChannel[Frame]":
        """For a reader that has no use for some kinds of rows. It finds their lists empty."""
        return replace(self, unread=frozenset(unread))

    @property
    def stream(self) -> str:
        return f"TRUEMARK_{self.name.upper()}"

    def subject(self, shard: Shard) -> str:
        return f"truemark.{self.name}.{shard.count}.{shard.index}"

    def parts(self, frame: Frame, shard: Shard) -> Iterator[bytes]:
        messages = (to_message(each, self.message) for each in _slices(frame))
        payload = b"".join(each.SerializeToString(deterministic=True) for each in messages)
        starts, checksum = range(0, len(payload), PART_BYTES), zlib.crc32(payload)
        for part, start in enumerate(starts):
            yield FramePart(
                position=frame.stamp.position,
                previous=frame.stamp.previous,
                shard=shard.index,
                shards=shard.count,
                part=part,
                parts=len(starts),
                checksum=checksum,
                payload=payload[start : start + PART_BYTES],
            ).SerializeToString()

    def decode(self, payload: bytes) -> Frame:
        try:
            return from_message(self.message.FromString(payload), self.frame, self.unread)
        except DecodeError:
            raise ValueError(f"it is not a protobuf {self.frame.__name__}") from None


PRICES = FrameChannel("prices", PriceFrame, frames_pb2.PriceFrame)
SELECTIONS = FrameChannel("selections", SelectionFrame, frames_pb2.SelectionFrame)
LEVELS = FrameChannel("levels", LevelFrame, frames_pb2.LevelFrame)
CHANNELS: tuple[FrameChannel[Any], ...] = (PRICES, SELECTIONS, LEVELS)


def _slices(frame: Struct) -> Iterator[Struct]:
    """Their messages in a row read as the frame's, and take a fraction of the memory to make."""
    if not isinstance(frame, LevelFrame) or len(frame.levels) <= _LEVELS_AT_A_TIME:
        yield frame
        return
    yield structs.replace(frame, levels=[])
    for start in range(0, len(frame.levels), _LEVELS_AT_A_TIME):
        levels = frame.levels[start : start + _LEVELS_AT_A_TIME]
        yield LevelFrame(frame.stamp, [], levels, [], [], [], [])


def decode_part(data: bytes) -> FramePart:
    try:
        part = FramePart.FromString(data)
    except DecodeError:
        raise ValueError("it is not a protobuf FramePart") from None
    if not (part.shard < part.shards <= MAX_SHARDS and part.part < part.parts and part.position):
        raise ValueError("its position, shard or part is out of range")
    return part


class Assembly(Generic[Frame]):
    """Puts together the frame that answers one clock entry, from the parts of all shards.

    Parts may come twice, and from replicas with differing numbers of shards.
    """

    def __init__(self, channel: FrameChannel[Frame]) -> None:
        self._channel: FrameChannel[Frame] = channel
        self._parts: defaultdict[tuple[int, ...], dict[int, bytes]] = defaultdict(dict)
        self._shards: defaultdict[int, dict[int, Frame]] = defaultdict(dict)

    def add(self, part: FramePart) -> Frame | None:
        """The whole frame, once it is there. Raises ValueError for parts that make no frame."""
        key = (part.shards, part.shard, part.parts, part.checksum)
        pieces = self._parts[key]
        pieces.setdefault(part.part, part.payload)
        if len(pieces) < part.parts:
            return None
        payload = b"".join(piece for _, piece in sorted(self._parts.pop(key).items()))
        if zlib.crc32(payload) != part.checksum:
            raise ValueError("its checksum is wrong")
        frame = self._channel.decode(payload)
        if (frame.stamp.position, frame.stamp.previous) != (part.position, part.previous):
            raise ValueError("its frame answers another clock entry")
        shards = self._shards[part.shards]
        shards.setdefault(part.shard, frame)
        return _merged([shards[n] for n in sorted(shards)]) if len(shards) == part.shards else None


def _merged(frames: Sequence[Frame]) -> Frame:
    whole = frames[0]
    for frame in frames[1:]:
        for name in whole.__struct_fields__[1:]:
            getattr(whole, name).extend(getattr(frame, name))
    if isinstance(whole, LevelFrame):
        # Each shard passes all of these on.
        del whole.signing_keys[len(whole.signing_keys) // len(frames) :]
    if isinstance(whole, PriceFrame) and len(frames) > 1:
        series: dict[str, SeriesPoints] = {}
        for each in whole.series:
            if (first := series.setdefault(each.series, each)) is not each:
                first.points.extend(each.points)
                first.tracks.extend(each.tracks)
                first.unpriced.extend(each.unpriced)
        for each in series.values():
            each.points.sort(key=lambda point: (point.time, point.asset))
            each.unpriced.sort(key=lambda window: (window.time, window.asset))
            each.tracks.sort(key=lambda track: track.asset)
        whole.series[:] = series.values()
    return whole
