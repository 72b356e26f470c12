"""Finding entries in the log by kind and by the clock, without reading it from its start."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain, islice

from truemark.archive.segments import Archive, kind_of
from truemark.engine.clock import Clock
from truemark.engine.instants import BEFORE_TIME
from truemark.engine.log import Entry
from truemark.wire.entries import Logged, is_piece, usable_entry

_FIRST_STEP, _STEP_GROWTH = 1024, 8


class LogSearch:
    """Searches the log backwards.

    The log is the archive up to position `archived`, and then `tail`, which only the bus has yet.
    """

    def __init__(self, archive: Archive, archived: int, tail: Sequence[Logged] = ()) -> None:
        self._archive = archive
        self._archived = archived
        self._tail = tail
        self.last = archived + len(tail)
        self.store = archive.store
        self.bytes_read = 0

    def messages(self, after: int = 0, until: int | None = None) -> Iterator[Logged]:
        """Those in (after, until], in order."""
        until = self.last if until is None else until
        count = max(min(until, self._archived) - after, 0)
        tail = self._tail[max(after - self._archived, 0) : max(until - self._archived, 0)]
        return chain(islice(self._archive.messages(after), count), tail)

    def entries(
        self,
        after: int = 0,
        until: int | None = None,
        *,
        kinds: Collection[str] | None = None,
        wants: Callable[[str], bool] | None = None,
    ) -> Iterator[tuple[int, Entry]]:
        """The usable ones, with their positions. `wants` is as for `decode_entry`."""
        for message in self.messages(after, until):
            is_wanted = kinds is None or kind_of(message) in kinds
            if is_wanted and (entry := usable_entry(message, wants)):
                yield message.position, entry

    def back(
        self, until: int, kinds: Collection[str], after: int = 0
    ) -> Iterator[tuple[int, Entry]]:
        """The entries in (after, until] with their positions, latest first."""
        for message in self.messages_back(until, kinds, after):
            self.bytes_read += len(message.data)
            if entry := usable_entry(message):
                yield message.position, entry

    def restatements_back(self, until: int) -> Iterator[tuple[int, Entry]]:
        """The `restate` entries, without the pieces that were logged ahead of them."""
        for message in self.messages_back(until, ("restate",), 0):
            if not is_piece(message) and (entry := usable_entry(message)):
                yield message.position, entry

    def clock_at(self, position: int) -> tuple[int, int]:
        """The position and time of the last clock entry at or before a position."""
        for found, entry in self.back(position, ("clock",)):
            assert isinstance(entry.body, Clock)
            return found, entry.body.time
        return 0, BEFORE_TIME

    def reaching(self, time: int) -> int | None:
        """The position of the first clock entry at or after a time."""
        # Stepping back from the end makes the cost depend on how long ago, not on the log's age.
        low, high, step = self.last, self.last + 1, _FIRST_STEP
        while low and self.clock_at(low)[1] >= time:
            low, high, step = max(low - step, 0), low, step * _STEP_GROWTH
        found = bisect_left(range(high), time, low, key=lambda each: self.clock_at(each)[1])
        return found if found <= self.last else None

    def clock_before(self, time: int) -> int:
        """The position of the last clock entry before a time that the log has reached, or 0."""
        first = self.reaching(max(time, BEFORE_TIME)) or 0
        return self.clock_at(max(first - 1, 0))[0]

    def messages_back(self, until: int, kinds: Collection[str], after: int) -> Iterator[Logged]:
        """As `back`, for a caller that decodes only a few of them."""
        for position in range(until, max(after, self._archived), -1):
            if kind_of(message := self._tail[position - self._archived - 1]) in kinds:
                yield message
        yield from self._archive.back(min(until, self._archived), kinds, after)


def once_each(latest_first: Iterable[tuple[int, Entry]]) -> list[tuple[int, Entry]]:
    """The entries in log order, without those that were sent a second time."""
    first: dict[tuple[str, str, int], tuple[int, Entry]] = {}
    for position, entry in reversed(list(latest_first)):
        first.setdefault((entry.source, entry.kind, entry.offset), (position, entry))
    return list(first.values())
