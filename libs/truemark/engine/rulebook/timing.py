"""When an index is valued, and when it is rebalanced."""

from datetime import date, time
from typing import Annotated, Literal

from msgspec import Meta, field

from truemark.engine.calendars import Calendar, calendar
from truemark.engine.durations import Duration
from truemark.engine.instants import DAY, HOUR, zone
from truemark.engine.rulebook.section import MonthDay, Section, doc, require

Months = Annotated[
    tuple[Annotated[int, Meta(ge=1, le=12)], ...],
    Meta(min_length=1, description="The months that have a rebalance. Default: all."),
]
NthDay = Annotated[int, Meta(ge=1, le=15)]
_ALL_MONTHS = tuple(range(1, 13))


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

    def __post_init__(self) -> None:
        zone(self.timezone)
        require(self.close.tzinfo is None, "close takes no offset; set timezone")
        require(self.close.microsecond == 0, "close must be a whole second")
        if self.tick is not None:
            require(self.tick > 0 and DAY % self.tick == 0, "tick must divide a day evenly")
        require(len(self.closed_yearly) <= 100, "closed_yearly has over 100 days")
        self.calendar()

    def calendar(self) -> Calendar:
        return calendar(self.holidays, self.closed_yearly, self.closed, self.open)


class Daily(Section, frozen=True, kw_only=True, tag_field="rule", tag="daily"):
    """Reviewed at each close, and effective after it."""


class OnDates(Section, frozen=True, kw_only=True, tag_field="rule", tag="dates"):
    """Reviewed at the close of set days of the year, or of the next business day."""

    dates: Annotated[tuple[MonthDay, ...], Meta(min_length=1), doc("Review days, as MM-DD.")]
    effect_after: Annotated[
        int, Meta(ge=0, le=20), doc("Business days from the review to the effect.")
    ] = 0

    def __post_init__(self) -> None:
        for day in self.dates:
            try:
                date.fromisoformat(f"2001-{day}")
            except ValueError:
                raise ValueError(f"{day} is not a day of every year") from None


class MonthEnd(Section, frozen=True, kw_only=True, tag_field="rule", tag="month-end"):
    """Business days counted back from the month's end. The last one is 1."""

    review: Annotated[NthDay, doc("Reviewed at this day's close.")]
    announcement: Annotated[NthDay | None, doc("Announced on this day.")] = None
    announcement_time: time = time(23)
    effect: Annotated[NthDay, doc("Effective after this day's close.")] = 1
    months: Months = _ALL_MONTHS

    def __post_init__(self) -> None:
        require(
            self.review >= (self.announcement or self.effect) >= self.effect,
            "days count back from the month's end, so review >= announcement >= effect",
        )


class RandomWindow(Section, frozen=True, kw_only=True, tag_field="rule", tag="random-window"):
    """A committed random tick near a set time, reviewed as of the window's start."""

    business_day: Annotated[NthDay, doc("The business day of the window's middle.")] = 1
    at: Annotated[time, doc("The middle: the instant when there is no secret.")] = time(12)
    either_side: Duration = field(default_factory=lambda: Duration(24 * HOUR))
    disclosure_day: Annotated[NthDay, doc("The business day of public disclosure.")] = 2
    disclosure_time: time = time(16, 30)
    months: Months = _ALL_MONTHS

    def __post_init__(self) -> None:
        require(self.either_side <= 7 * DAY, "either_side must be at most 7d")


RebalanceRule = Daily | OnDates | MonthEnd | RandomWindow
