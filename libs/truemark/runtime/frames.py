"""Reading and writing frames on the bus. Each step answers each clock entry with one frame."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Generic

from nats.aio.msg import Msg

from truemark.runtime.bus import Bus
from truemark.runtime.log_reader import follow
from truemark.v1.frames_pb2 import FramePart
from truemark.wire.frames import Assembly, Frame, FrameChannel, Shard, decode_part

# A smaller frame is decoded in a few milliseconds, to which a thread would add one more.
_SMALL_BYTES = 64 * 1024


class FrameReader(Generic[Frame]):
    """Reads another step's frames in the order of their clock entries.

    It starts at the beginning of the stream, which trimming keeps short, so it saves no position.
    """

    def __init__(self, bus: Bus, channel: FrameChannel[Frame]) -> None:
        self._bus = bus
        self._channel: FrameChannel[Frame] = channel
        self._messages = follow(bus, channel.stream, after=0)
        # Parts that came before they were needed, by the position of the clock entry before theirs.
        self._early: defaultdict[int, deque[tuple[FramePart, Msg]]] = defaultdict(deque)
        # The last frame's last part.
        self.message: Msg

    @property
    def headers(self) -> Mapping[str, str]:
        """They carry the last frame's trace."""
        return self.message.headers or {}

    async def after(self, previous: int) -> Frame:
        """The frame that follows the one at a position. A missing frame is never skipped."""
        assembly = Assembly(self._channel)
        for passed in [position for position in self._early if position < previous]:
            del self._early[passed]
        while True:
            part, message = await self._next_part(previous)
            try:
                if part.parts == 1 and len(message.data) < _SMALL_BYTES:
                    frame = assembly.add(part)
                else:
                    frame = await asyncio.to_thread(assembly.add, part)
            except ValueError as error:
                await self._set_aside(message, error)
                continue
            if frame is not None:
                self.message = message
                return frame

    async def aclose(self) -> None:
        await self._messages.aclose()

    async def _next_part(self, previous: int) -> tuple[FramePart, Msg]:
        while not self._early[previous]:
            message = await anext(self._messages)
            try:
                part = decode_part(message.data)
            except ValueError as error:
                await self._set_aside(message, error)
                continue
            if part.previous >= previous:
                self._early[part.previous].append((part, message))
        return self._early[previous].popleft()

    async def _set_aside(self, message: Msg, error: ValueError) -> None:
        position = message.metadata.sequence.stream
        await self._bus.undecodable(self._channel.stream, position, error, message.data)


class FrameWriter(Generic[Frame]):
    """Publishes one shard's frames."""

    def __init__(self, bus: Bus, channel: FrameChannel[Frame], shard: Shard) -> None:
        self._bus = bus
        self._channel: FrameChannel[Frame] = channel
        self._shard = shard
        self._written: int | None = None

    async def write(self, make: Callable[[], Frame]) -> Frame:
        """Make a frame off the event loop. After a restart, one that the bus has is not sent."""
        channel, subject = self._channel, self._channel.subject(self._shard)
        if self._written is None:
            self._written = await self._last_written(subject)
        frame, parts = await asyncio.to_thread(self._made, make, self._written)
        for part in parts:
            await self._bus.publish(channel.stream, subject, part)
        return frame

    def _made(self, make: Callable[[], Frame], written: int) -> tuple[Frame, list[bytes]]:
        frame = make()
        is_new = frame.stamp.position > written
        return frame, list(self._channel.parts(frame, self._shard)) if is_new else []

    async def _last_written(self, subject: str) -> int:
        """Its last frame may be cut short, so only the one before it counts."""
        message = await self._bus.last(self._channel.stream, subject)
        with suppress(ValueError):
            return decode_part(message.data or b"").previous if message else 0
        return 0
