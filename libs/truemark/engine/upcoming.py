"""What is coming for an index. A random rebalance shows as its window, and never as its instant."""

from collections.abc import Iterator
from enum import StrEnum
from itertools import islice, takewhile

from msgspec import Struct

from truemark.engine.instants import DAY, LATEST
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for


class CalendarStep(StrEnum):
    """A kind of entry in an index's calendar."""

    FIXING = "fixing"
    REVIEW = "review"
    ANNOUNCEMENT = "announcement"
    EFFECT = "effect"
    WINDOW_START = "window_start"
    WINDOW_MIDDLE = "window_middle"
    WINDOW_END = "window_end"
    DISCLOSURE = "disclosure"

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    CalendarStep.FIXING: "the price is fixed",
    CalendarStep.REVIEW: "members and weights are set",
    CalendarStep.ANNOUNCEMENT: "the review is announced",
    CalendarStep.EFFECT: "the new basket takes effect",
    CalendarStep.WINDOW_START: "review; the rebalance may fall from here",
    CalendarStep.WINDOW_MIDDLE: "the rebalance, unless a random instant is drawn",
    CalendarStep.WINDOW_END: "the rebalance has happened by now",
    CalendarStep.DISCLOSURE: "the new weights become public",
}


class CalendarEntry(Struct, frozen=True):
    time: int
    step: CalendarStep


def upcoming(rulebook: Rulebook, since: int, until: int | None, count: int) -> list[CalendarEntry]:
    """All from `since` to `until`, or without `until` the next `count` rebalances or fixings."""
    times = schedule_for(rulebook.schedule, rulebook.rebalance)
    if rulebook.is_fixing:
        rounds = (
            [CalendarEntry(close, CalendarStep.FIXING)] for close in times.closes_after(since - 1)
        )
    else:
        # A disclosure may follow its rebalance by some weeks.
        rounds = (list(_steps(each)) for each in times.rebalances_after(since - 31 * DAY))
    last = min(until or LATEST, times.close_on(rulebook.end) if rulebook.end else LATEST)
    coming = takewhile(lambda items: items[0].time <= last, rounds)
    wanted = islice(
        (items for items in coming if items[-1].time >= since), None if until else count
    )
    return [item for items in wanted for item in items if since <= item.time <= last]


def last_close(rulebook: Rulebook) -> int:
    """The instant of an index's last close. LATEST if it has no end."""
    if rulebook.end is None:
        return LATEST
    times = schedule_for(rulebook.schedule, rulebook.rebalance)
    return times.last_close(times.close_on(rulebook.end))


def _steps(rebalance: Rebalance) -> Iterator[CalendarEntry]:
    is_random = rebalance.window_end is not None
    steps = {
        CalendarStep.WINDOW_START if is_random else CalendarStep.REVIEW: rebalance.review,
        CalendarStep.ANNOUNCEMENT: rebalance.announcement,
        CalendarStep.WINDOW_MIDDLE if is_random else CalendarStep.EFFECT: rebalance.effect,
        CalendarStep.WINDOW_END: rebalance.window_end,
        CalendarStep.DISCLOSURE: rebalance.disclosure,
    }
    items = (CalendarEntry(time, step) for step, time in steps.items() if time is not None)
    return iter(sorted(items, key=lambda item: item.time))
