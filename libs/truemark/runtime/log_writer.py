"""Appending to the input log."""

import asyncio

from google.protobuf.message import DecodeError

from truemark.engine.log import KINDS, Body, Entry
from truemark.runtime.bus import INPUT, Bus
from truemark.v1 import inputs_pb2
from truemark.wire.entries import encode_entry, subject_of


class LogWriter:
    """Appends one source's entries, and numbers them.

    Its methods raise OvertakenError if a second writer has taken the source over.
    """

    def __init__(self, bus: Bus, source: str) -> None:
        self._bus = bus
        self._source = source
        # Per kind: the next offset, and the log position of the last message.
        # The offset is unknown if that message is not this source's.
        self._ends: dict[str, tuple[int | None, int]] = {}
        self._appended: set[str] = set()
        self.position = 0

    async def append(self, body: Body) -> int:
        """Append an entry with the next offset. Returns its position in the log."""
        kind = KINDS[type(body)]
        is_known = kind in self._ends and kind in self._appended
        offset, last = await self._end(kind)
        # The subject's last message may be an old one that was sent again, so its offset is no
        # safe place to go on from. Its position is: that is above every offset used before it.
        await self.resume(Entry(self._source, offset if is_known and offset else last, body))
        self._appended.add(kind)
        return self.position

    async def count(self, kind: str) -> int:
        """How many entries of a kind this source has written."""
        return (await self._end(kind))[0] or 0

    async def resume(self, entry: Entry) -> bool:
        """Append a numbered entry. Returns False if the log has it already."""
        offset, last = await self._end(entry.kind)
        if offset is not None and entry.offset < offset:
            self.position = max(self.position, last)
            return False
        data = await asyncio.to_thread(encode_entry, entry)
        subject = subject_of(entry.kind, self._source)
        del self._ends[entry.kind]
        self.position = await self._bus.publish(INPUT, subject, data, after=last)
        self._ends[entry.kind] = entry.offset + 1, self.position
        return True

    async def _end(self, kind: str) -> tuple[int | None, int]:
        if kind not in self._ends:
            message = await self._bus.last(INPUT, subject_of(kind, self._source))
            position = message.seq or 0 if message else 0
            self._ends[kind] = self._offset_after(message.data, kind) if message else 0, position
        return self._ends[kind]

    def _offset_after(self, data: bytes | None, kind: str) -> int | None:
        try:
            entry = inputs_pb2.Entry.FromString(data or b"")
        except DecodeError:
            return None
        is_own = (entry.source, entry.WhichOneof("body")) == (self._source, kind)
        return entry.offset + 1 if is_own else None
