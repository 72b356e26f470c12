"""An index's closes, ticks and rebalances as instants."""

from collections.abc import Iterator
from datetime import date, time, timedelta
from functools import cache, lru_cache
from itertools import count, dropwhile, takewhile

from msgspec import Struct

from truemark.engine.instants import DAY, ceil_to, floor_to, grid, local_date, local_instant
from truemark.engine.rulebook.timing import (
    Daily,
    MonthEnd,
    OnDates,
    RandomWindow,
    RebalanceRule,
    Schedule,
)


class Rebalance(Struct, frozen=True):
    """For a random rebalance, `effect` is the instant that holds when there is no secret."""

    review: int
    effect: int
    announcement: int | None = None
    disclosure: int | None = None
    window_end: int | None = None

    @property
    def last_effect(self) -> int:
        return self.window_end or self.effect


class IndexSchedule:
    """Spans are (after, until]."""

    def __init__(self, schedule: Schedule, rule: RebalanceRule | None) -> None:
        self.calendar = schedule.calendar()
        self._schedule = schedule
        self._rule = rule
        self._in_year = lru_cache(maxsize=8)(self._rebalances_in)
        self.close_on = lru_cache(maxsize=1024)(self._close_on)
        # Every index on this schedule asks the same of each frame.
        self.closes = lru_cache(maxsize=16)(self._closes)
        self.rebalances = lru_cache(maxsize=16)(self._rebalances)
        self.last_valuation = lru_cache(maxsize=16)(self._last_valuation)
        self.next_valuation = lru_cache(maxsize=256)(self._next_valuation)

    def date_of(self, instant: int) -> date:
        return local_date(max(instant, 2 * DAY), self._schedule.timezone)

    def has_close(self, day: date) -> bool:
        return self._schedule.days == "every" or self.calendar.is_business_day(day)

    def closes_after(self, after: int) -> Iterator[int]:
        first = self.date_of(after) - timedelta(1)
        days = filter(self.has_close, (first + timedelta(days) for days in count()))
        return dropwhile(lambda close: close <= after, map(self.close_on, days))

    def next_close(self, instant: int) -> int:
        """The first close at or after an instant."""
        return next(self.closes_after(instant - 1))

    def last_close(self, until: int) -> int:
        last = self.date_of(until)
        days = filter(self.has_close, (last - timedelta(days) for days in count()))
        return next(close for close in map(self.close_on, days) if close <= until)

    def ticks(self, after: int, until: int) -> Iterator[int]:
        if self._schedule.tick is None:
            return iter(())
        return filter(self._is_open, grid(after, until, self._schedule.tick))

    def rebalances_after(self, after: int) -> Iterator[Rebalance]:
        """Those that may take effect after an instant, in order."""
        if self._rule is None:
            return
        if isinstance(self._rule, Daily):
            yield from (Rebalance(close, close) for close in self.closes_after(after))
            return
        for year in count(self.date_of(after).year - 1):
            yield from (found for found in self._in_year(year) if found.last_effect > after)

    def _closes(self, after: int, until: int) -> tuple[int, ...]:
        first, last = self.date_of(after).toordinal() - 1, self.date_of(until).toordinal() + 1
        days = filter(self.has_close, map(date.fromordinal, range(first, last + 1)))
        return tuple(close for close in map(self.close_on, days) if after < close <= until)

    def _rebalances(self, after: int, until: int) -> tuple[Rebalance, ...]:
        return tuple(takewhile(lambda each: each.review <= until, self.rebalances_after(after)))

    def _next_valuation(self, instant: int) -> int:
        """The first tick or close at or after an instant."""
        if (tick := self._schedule.tick) and not instant % tick and self._is_open(instant):
            return instant
        close = self.next_close(instant)
        return min(next(self.ticks(instant - 1, close), close), close)

    def _last_valuation(self, instant: int) -> int:
        """The last tick or close at or before an instant."""
        close, tick = self.last_close(instant), self._schedule.tick
        if tick is None:
            return close
        return next(filter(self._is_open, range(floor_to(instant, tick), close, -tick)), close)

    def _is_open(self, tick: int) -> bool:
        return self._schedule.days == "every" or self.has_close(self.date_of(tick))

    def _close_on(self, day: date) -> int:
        return self._at(day, self._schedule.close)

    def _at(self, day: date, at: time) -> int:
        return local_instant(day, at, self._schedule.timezone)

    def _rebalances_in(self, year: int) -> list[Rebalance]:
        match self._rule:
            case OnDates() as rule:
                days = {date.fromisoformat(f"{year}-{day}") for day in rule.dates}
                reviews = sorted(set(map(self.calendar.following, days)))
                return [self._on_date(rule, day) for day in reviews]
            case MonthEnd() as rule:
                return [self._month_end(rule, year, month) for month in sorted(set(rule.months))]
            case RandomWindow() as rule:
                return [self._window(rule, year, month) for month in sorted(set(rule.months))]
        return []

    def _on_date(self, rule: OnDates, review: date) -> Rebalance:
        effect = self.calendar.following(review, rule.effect_after)
        return Rebalance(self.close_on(review), self.close_on(effect))

    def _month_end(self, rule: MonthEnd, year: int, month: int) -> Rebalance:
        review, effect = (
            self.close_on(self.calendar.nth_last(year, month, n))
            for n in (rule.review, rule.effect)
        )
        if rule.announcement is None:
            return Rebalance(review, effect)
        day = self.calendar.nth_last(year, month, rule.announcement)
        return Rebalance(review, effect, announcement=self._at(day, rule.announcement_time))

    def _window(self, rule: RandomWindow, year: int, month: int) -> Rebalance:
        assert self._schedule.tick is not None
        middle = self._at(self.calendar.nth(year, month, rule.business_day), rule.at)
        disclosure = self.calendar.nth(year, month, rule.disclosure_day)
        end = self.next_valuation(middle + rule.either_side)
        effect = self.next_valuation(middle)
        return Rebalance(
            # With long ticks, a close can come before the window's first tick.
            review=min(ceil_to(middle - rule.either_side, self._schedule.tick), effect),
            effect=effect,
            disclosure=max(self._at(disclosure, rule.disclosure_time), end),
            window_end=end,
        )


schedule_for = cache(IndexSchedule)
