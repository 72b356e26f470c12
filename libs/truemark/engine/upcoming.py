"""What is coming for an index. A random rebalance shows as its window, and never as its instant."""

from collections.abc import Iterator
from enum import StrEnum
from itertools import islice, takewhile

from msgspec import Struct

from truemark.engine.instants import DAY, LATEST
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for


class Step(StrEnum):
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
    Step.FIXING: "the price is fixed",
    Step.REVIEW: "members and weights are set",
    Step.ANNOUNCEMENT: "the review is announced",
    Step.EFFECT: "the new basket takes effect",
    Step.WINDOW_START: "review; the rebalance may fall from here",
    Step.WINDOW_MIDDLE: "the rebalance, unless a random instant is drawn",
    Step.WINDOW_END: "the rebalance has happened by now",
    Step.DISCLOSURE: "the new weights become public",
}


class Item(Struct, frozen=True):
    time: int
    step: Step


def upcoming(rulebook: Rulebook, since: int, until: int | None, count: int) -> list[Item]:
    """All from `since` to `until`, or without `until` the next `count` rebalances or fixings."""
    times = schedule_for(rulebook.schedule, rulebook.rebalance)
    if rulebook.is_fixing:
        rounds = ([Item(close, Step.FIXING)] for close in times.closes_after(since - 1))
    else:
        # A disclosure may follow its rebalance by some weeks.
        rounds = (list(_steps(each)) for each in times.rebalances_after(since - 31 * DAY))
    last = min(until or LATEST, times.close_on(rulebook.end) if rulebook.end else LATEST)
    coming = takewhile(lambda items: items[0].time <= last, rounds)
    wanted = islice(
        (items for items in coming if items[-1].time >= since), None if until else count
    )
    return [item for items in wanted for item in items if since <= item.time <= last]


def _steps(rebalance: Rebalance) -> Iterator[Item]:
    is_random = rebalance.window_end is not None
    steps = {
        Step.WINDOW_START if is_random else Step.REVIEW: rebalance.review,
        Step.ANNOUNCEMENT: rebalance.announcement,
        Step.WINDOW_MIDDLE if is_random else Step.EFFECT: rebalance.effect,
        Step.WINDOW_END: rebalance.window_end,
        Step.DISCLOSURE: rebalance.disclosure,
    }
    items = (Item(time, step) for step, time in steps.items() if time is not None)
    return iter(sorted(items, key=lambda item: item.time))
