"""One correction, worked out from the start of the log to its head."""

import asyncio
from contextlib import suppress

from truemark.archive.segments import Archive, kind_of
from truemark.engine.clock import Clock
from truemark.engine.inputs import QuoteBatch, TradeBatch
from truemark.engine.log import SOURCE, Entry, Restatement
from truemark.engine.restating import Recomputation
from truemark.errors import InputError
from truemark.proposals import LoggedDecisions
from truemark.runtime.bus import INPUT, Bus, OvertakenError
from truemark.runtime.whole_log import WholeLog
from truemark.wire.entries import Logged, encode_entry, subject_of, usable_entry

_CLOCK = subject_of("clock", SOURCE)
# With this header, a message's expected last sequence is that of another subject.
_EXPECTED_OF = "Nats-Expected-Last-Subject-Sequence-Subject"
_ROOM_FOR_HEADERS = 4096


async def decisions_in(bus: Bus, archive: Archive) -> LoggedDecisions:
    decided = LoggedDecisions()

    def take(message: Logged) -> None:
        if kind_of(message) in LoggedDecisions.KINDS and (entry := usable_entry(message)):
            decided.read(message.position, entry)

    await WholeLog(bus, archive, take).read_on()
    return decided


class Reworking:
    """`before` is what the log had decided when the draft was made."""

    def __init__(
        self, bus: Bus, archive: Archive, draft: Restatement, before: LoggedDecisions
    ) -> None:
        self._bus = bus
        self._log = WholeLog(bus, archive, self._take)
        self._earlier = len(before.restatements)
        self._limit = bus.client.max_payload - _ROOM_FOR_HEADERS
        self.decided = LoggedDecisions()
        self._held: list[tuple[int, Entry]] = []
        self._last_clock = 0
        self.recomputation = Recomputation(draft, [each for _, _, each in before.restatements])
        self.venues = {each.venue for each in draft.corrections.trades}
        self.venues |= {each.venue for each in draft.corrections.quotes}

    @property
    def is_outdated(self) -> bool:
        """Whether a restatement has counted since the draft: this one, or another."""
        return len(self.decided.restatements) > self._earlier

    async def catch_up(self) -> None:
        await self._log.read_on()

    async def encoded(self, source: str) -> bytes:
        """The entry as of the last clock read. Raises InputError if the bus would refuse it."""
        # A position is above every offset that was used before it.
        offset = self._log.position
        data = await asyncio.to_thread(
            lambda: encode_entry(Entry(source, offset, self.recomputation.restatement()))
        )
        self._check_size(len(data))
        return data

    async def offer(self, source: str) -> None:
        """Write the entry unless the clock has moved. Only reading on shows whether it counts."""
        if not await self._is_at_head():
            return
        data, subject = await self.encoded(source), subject_of("restate", source)
        with suppress(OvertakenError):
            await self._bus.publish(
                INPUT, subject, data, {_EXPECTED_OF: _CLOCK}, after=self._last_clock
            )

    async def _is_at_head(self) -> bool:
        last = await self._bus.last(INPUT, _CLOCK)
        return last is None or last.seq == self._last_clock

    def _take(self, message: Logged) -> None:
        if message.subject == _CLOCK:
            self._last_clock = message.position
        entry = usable_entry(message)
        if entry is None or not self.decided.read(message.position, entry) or self.is_outdated:
            return
        if isinstance(entry.body, TradeBatch | QuoteBatch):
            self.venues.update(each.venue for each in entry.body.markets)
        # An outcome is a function of the log up to a clock entry, so what follows one waits.
        self._held.append((message.position, entry))
        if isinstance(entry.body, Clock | Restatement):
            for position, each in self._held:
                self.recomputation.read(position, each)
            self._held = []
            self._check_size(self.recomputation.packed_bytes)

    def _check_size(self, size: int) -> None:
        if size > self._limit:
            raise InputError(
                f"the restatement is larger than the {self._bus.client.max_payload:,} bytes that "
                "a message on the bus may have; republish a shorter range at a time with --start "
                "and --end, or raise the bus's max_payload"
            )
