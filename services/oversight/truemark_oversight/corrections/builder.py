"""Keeping a recomputation up with the head of the log, and writing its restatement there."""

import asyncio
from contextlib import suppress

from msgspec.structs import replace

from truemark.archive.segments import Archive
from truemark.engine.clock import Clock
from truemark.engine.log import SOURCE, Entry, OutcomePiece, Restatement
from truemark.engine.restatement_outcome import cut
from truemark.engine.restating import Recomputation
from truemark.errors import InputError
from truemark.proposals import LoggedDecisions
from truemark.runtime.bus import INPUT, Bus, OvertakenError
from truemark.runtime.whole_log import WholeLog
from truemark.wire.entries import Logged, encode_entry, subject_of, usable_entry
from truemark_oversight.work_progress import report

_CLOCK = subject_of("clock", SOURCE)
# With this header, a message's expected last sequence is that of another subject.
_EXPECTED_OF = "Nats-Expected-Last-Subject-Sequence-Subject"
_ROOM_FOR_HEADERS = 4096
# The restatement itself has to get in between two clock entries, so it carries little.
_CARRIED_BYTES = 256 * 1024


class RestatementBuilder:
    """Takes a recomputation on from its last checkpoint to the head of the log.

    `drafted` is what the log had decided when the draft was made, and `decided` the same at that
    checkpoint. One that was cancelled while it read cannot be used again.
    """

    def __init__(
        self,
        bus: Bus,
        archive: Archive,
        work: Recomputation,
        drafted: LoggedDecisions,
        decided: LoggedDecisions,
    ) -> None:
        self._bus = bus
        self.recomputation = work
        self.decided = decided
        self._last_clock = work.draft.priced_until
        self._log = WholeLog(bus, archive, self._take, self._last_clock)
        self._earlier = len(drafted.restatements)
        self._limit = bus.client.max_payload - _ROOM_FOR_HEADERS
        self._held: list[tuple[int, Entry]] = []
        self._step, self._span = "", range(0)

    @property
    def is_outdated(self) -> bool:
        """Whether a restatement has counted since the draft: this one, or another."""
        return len(self.decided.restatements) > self._earlier

    async def read_on(self, step: str, start: int | None = None) -> None:
        """Its progress is reported as `step`, which began at the position `start`."""
        head = (await self._bus.state(INPUT)).last_seq
        self._step, self._span = step, range(self._log.position if start is None else start, head)
        await self._log.read_on()

    def renew(self, draft: Restatement) -> bool:
        """Go on with a later draft of the same correction, if that has the same outcome."""
        work = self.recomputation
        draft = replace(draft, start=work.draft.start, priced_until=work.draft.priced_until)
        is_same = replace(work.draft, decided=draft.decided) == draft
        if self.is_outdated or not is_same or draft.decided > work.in_time_until:
            return False
        work.draft = draft
        return True

    async def encoded(self, source: str) -> tuple[list[OutcomePiece], bytes]:
        """The entry as of the last clock read, and the pieces that the log must have before it.

        Raises InputError if the bus would refuse any of them.
        """
        return await asyncio.to_thread(self._encoded, source)

    async def offer(self, source: str) -> None:
        """Write the pieces that the log lacks, or else the entry. Reading on shows what counts."""
        subject = subject_of("restate", source)
        clock, own = await self._bus.last(INPUT, _CLOCK), await self._bus.last(INPUT, subject)
        last = (own and own.seq) or 0
        if last > self._log.position:
            return
        is_current = clock is None or clock.seq == self._last_clock
        pieces, data = await self.encoded(source)
        with suppress(OvertakenError):
            # No piece can follow another replica's restatement, which trimming would then remove.
            for number, piece in enumerate(pieces):
                report("writing the restatement", number / len(pieces))
                entry = Entry(source, max(last, self._log.position), piece)
                last = await self._bus.publish(INPUT, subject, encode_entry(entry), after=last)
            if is_current and not pieces:
                headers = {_EXPECTED_OF: _CLOCK}
                await self._bus.publish(INPUT, subject, data, headers, after=self._last_clock)

    def _encoded(self, source: str) -> tuple[list[OutcomePiece], bytes]:
        found, ahead = self.recomputation.restatement(), list[OutcomePiece]()
        if found.engine_version:
            outcome = [part for piece in found.outcome for part in cut(piece, self._limit // 2)]
            room, count = min(_CARRIED_BYTES, self._limit // 4), len(outcome) - 1
            while count and (room := room - len(outcome[count - 1])) >= 0:
                count -= 1
            ahead = list(map(OutcomePiece, outcome[:count]))
            found = replace(found, pieces=[each.digest for each in ahead], outcome=outcome[count:])
        # A position is above every offset that was used before it.
        data = encode_entry(Entry(source, self._log.position, found))
        self._check_size(max([len(data), *(len(each.data) for each in ahead)]))
        logged = self.decided.progress.pieces
        named = zip(found.pieces, ahead, strict=True)
        return [piece for digest, piece in named if digest not in logged], data

    def _take(self, message: Logged) -> None:
        report(self._step, (message.position - self._span.start) / max(len(self._span), 1))
        if message.subject == _CLOCK:
            self._last_clock = message.position
        entry = usable_entry(message)
        if entry is None or not self.decided.read(message.position, entry) or self.is_outdated:
            return
        # An outcome is a function of the log up to a clock entry, so what follows one waits.
        self._held.append((message.position, entry))
        if isinstance(entry.body, Clock | Restatement):
            for position, each in self._held:
                self.recomputation.read(position, each)
            self._held = []
            if not self.recomputation.draft.engine_version:
                self._check_size(self.recomputation.packed_bytes)

    def _check_size(self, size: int) -> None:
        if size <= self._limit:
            return
        most = f"the {self._bus.client.max_payload:,} bytes that a message on the bus may have"
        if self.recomputation.draft.engine_version:
            raise InputError(
                f"the corrected inputs and the indices' state are larger than {most}; correct "
                "fewer rows at a time, or raise the bus's max_payload"
            )
        raise InputError(
            f"the restatement is larger than {most}; finish the upgrade from the first release, "
            "or republish a shorter range at a time with --start and --end"
        )
