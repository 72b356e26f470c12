"""When an index is valued: its closes, and the ticks between them."""

import struct
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import count, dropwhile
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from truemark.engine.calendars import Calendar, calendar, listed_holidays
from truemark.engine.instants import (
    DAY,
    Duration,
    floor_to,
    from_datetime,
    grid,
    installed_zone,
    to_datetime,
    zone,
)
from truemark.engine.section import MonthDay, Section, doc, require


class CalendarTables(Section, frozen=True, kw_only=True):
    """The holidays and the time zone as they were known when the rulebook was logged."""

    holidays: Annotated[str, doc("The weekdays that are holidays, by year.")]
    zone: Annotated[bytes, doc("The time zone's TZif file, in base64.")]


class Schedule(Section, frozen=True, kw_only=True):
    """The close, the ticks and the business-day calendar."""

    close: Annotated[time, doc("The civil clock time of the close, such as 17:00:00.")]
    timezone: Annotated[str, doc("An IANA zone, such as Europe/Berlin.")]
    days: Annotated[Literal["every", "business"], doc("The days that have a close.")] = "every"
    tick: Annotated[Duration | None, doc("The time between intraday values.")] = None
    holidays: Annotated[
        tuple[str, ...], doc("Countries or regions whose holidays are closed, such as DE-HE.")
    ] = ()
    closed_yearly: Annotated[tuple[MonthDay, ...], doc("Days closed every year, as MM-DD.")] = ()
    closed: Annotated[tuple[date, ...], doc("Extra closed days.")] = ()
    open: Annotated[tuple[date, ...], doc("Days that are business days in any case.")] = ()
    tables: Annotated[
        CalendarTables | UnsetType, doc("Truemark fills this in when it logs the rulebook.")
    ] = UNSET

    def __post_init__(self) -> None:
        self.zone()
        require(self.close.tzinfo is None, "close takes no offset; set timezone")
        require(self.close.microsecond == 0, "close must be a whole second")
        if self.tick is not None:
            require(self.tick > 0 and DAY % self.tick == 0, "tick must divide a day evenly")
        require(len(self.closed_yearly) <= 100, "closed_yearly has over 100 days")
        self.calendar()

    def calendar(self) -> Calendar:
        listed = self.tables.holidays if self.tables else None
        return calendar(self.holidays, self.closed_yearly, self.closed, self.open, listed)

    def zone(self) -> ZoneInfo:
        try:
            return zone(self.timezone, self.tables.zone if self.tables else b"")
        except (struct.error, IndexError, AssertionError):
            raise ValueError("tables.zone is not a TZif file") from None

    def with_installed_tables(self, first_year: int) -> Self:
        holidays = listed_holidays(self.holidays, first_year)
        return replace(
            self, tables=CalendarTables(holidays=holidays, zone=installed_zone(self.timezone))
        )

    def closes_alone(self) -> "Schedule":
        """A close on every day, at the same time on the same clock."""
        tables = self.tables and replace(self.tables, holidays="")
        return Schedule(close=self.close, timezone=self.timezone, tables=tables)


class Valuations:
    """A rulebook's `[schedule]` as instants. A span of them is always (after, until]."""

    def __init__(self, schedule: Schedule) -> None:
        self.calendar = schedule.calendar()
        self.tick = schedule.tick
        self._schedule = schedule
        self._zone = schedule.zone()
        # Every index on this schedule asks the same of each frame.
        self.close_on = lru_cache(maxsize=1024)(self._close_on)
        self.closes = lru_cache(maxsize=16)(self._closes)
        self.last_valuation = lru_cache(maxsize=16)(self._last_valuation)
        self.next_valuation = lru_cache(maxsize=256)(self._next_valuation)

    def instant(self, day: date, at: time) -> int:
        """Of a time on the index's own clock."""
        return from_datetime(datetime.combine(day, at, self._zone))

    def date_of(self, instant: int) -> date:
        return to_datetime(max(instant, 2 * DAY)).astimezone(self._zone).date()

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
        if self.tick is None:
            return iter(())
        return filter(self._is_open, grid(after, until, self.tick))

    def _closes(self, after: int, until: int) -> tuple[int, ...]:
        first, last = self.date_of(after).toordinal() - 1, self.date_of(until).toordinal() + 1
        days = filter(self.has_close, map(date.fromordinal, range(first, last + 1)))
        return tuple(close for close in map(self.close_on, days) if after < close <= until)

    def _next_valuation(self, instant: int) -> int:
        """The first tick or close at or after an instant."""
        if (tick := self.tick) and not instant % tick and self._is_open(instant):
            return instant
        close = self.next_close(instant)
        return min(next(self.ticks(instant - 1, close), close), close)

    def _last_valuation(self, instant: int) -> int:
        """The last tick or close at or before an instant."""
        close, tick = self.last_close(instant), self.tick
        if tick is None:
            return close
        return next(filter(self._is_open, range(floor_to(instant, tick), close, -tick)), close)

    def _is_open(self, tick: int) -> bool:
        return self._schedule.days == "every" or self.has_close(self.date_of(tick))

    def _close_on(self, day: date) -> int:
        return self.instant(day, self._schedule.close)
