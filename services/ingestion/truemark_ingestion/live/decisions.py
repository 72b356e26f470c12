"""The rulebooks and directives that people have approved, as the bus holds them.

Trimming leaves every directive, and the last message on any other subject. Each proposal has a
subject of its own, so none of these is ever lost.
"""

import asyncio

from truemark.engine.directives import Directive
from truemark.engine.instants import LATEST
from truemark.engine.log import SOURCE, Entry, Restatement, RulebookVersion
from truemark.engine.rulebook import Rulebook, from_json
from truemark.runtime.bus import INPUT, Bus
from truemark.wire.entries import Logged, subject_of, usable_entry


class ApprovedDecisions:
    def __init__(self, bus: Bus) -> None:
        self.rulebooks: list[Rulebook] = []
        self.directives: list[Directive] = []
        self._bus = bus
        self._positions = {
            subject_of(kind, "*"): 0 for kind in ("rulebook", "directive", "restate")
        }

    async def catch_up(self) -> None:
        for subjects in self._positions:
            while message := await self._bus.next(INPUT, subjects, self._positions[subjects]):
                found = Logged(message.seq or 0, LATEST, message.subject or "", message.data or b"")
                self._take(await asyncio.to_thread(usable_entry, found))
                self._positions[subjects] = found.position

    def _take(self, entry: Entry | None) -> None:
        match entry.body if entry and entry.source != SOURCE else None:
            case RulebookVersion(document=document):
                self.rulebooks.append(from_json(document))
            case Directive() as directive:
                self.directives.append(directive)
            case Restatement(corrections=corrections):
                self.directives += corrections.directives
