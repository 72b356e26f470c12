"""Business days: Monday to Friday, less holidays."""

from collections.abc import Container, Iterator
from datetime import date, timedelta
from functools import cache
from itertools import count, groupby, islice
from operator import attrgetter

import holidays

_SATURDAY = 5
# The `holidays` package knows none after it.
_LAST_YEAR = 2100
# Besides public holidays, days such as Sweden's Midsummer Eve on which everything is shut.
_CATEGORIES = ("public", "de_facto")


class Calendar:
    """Says which days are business days. A day that is listed as open or closed is just that."""

    def __init__(
        self,
        regions: tuple[str, ...],
        closed_yearly: tuple[str, ...],
        closed: tuple[date, ...],
        opened: tuple[date, ...],
        listed: str | None = None,
    ) -> None:
        """With `listed`, as `listed_holidays` writes them, no package is asked about `regions`."""
        self._holidays: list[Container[date]] = (
            [_holidays_of(region) for region in regions] if listed is None else [days_in(listed)]
        )
        self._closed_yearly = {(int(day[:2]), int(day[3:])) for day in closed_yearly}
        self._known = dict.fromkeys(closed, False) | dict.fromkeys(opened, True)

    def is_business_day(self, day: date) -> bool:
        if day not in self._known:
            self._known[day] = (
                day.weekday() < _SATURDAY
                and (day.month, day.day) not in self._closed_yearly
                and not any(day in region for region in self._holidays)
            )
        return self._known[day]

    def onward(self, day: date) -> Iterator[date]:
        """Business days on or after `day`."""
        return filter(self.is_business_day, (day + timedelta(days) for days in count()))

    def backward(self, day: date) -> Iterator[date]:
        """Business days on or before `day`, latest first."""
        return filter(self.is_business_day, (day - timedelta(days) for days in count()))

    def following(self, day: date, skip: int = 0) -> date:
        """The first business day on or after `day`, or the one `skip` business days later."""
        return next(islice(self.onward(day), skip, None))

    def nth(self, year: int, month: int, n: int) -> date:
        return self.following(date(year, month, 1), n - 1)

    def nth_last(self, year: int, month: int, n: int) -> date:
        last = date(year + month // 12, month % 12 + 1, 1) - timedelta(1)
        return next(islice(self.backward(last), n - 1, None))


calendar = cache(Calendar)


@cache
def listed_holidays(regions: tuple[str, ...], first_year: int) -> str:
    """The installed package's holidays on weekdays, as `2024: 01-01 03-29; 2025: 01-01`."""
    first, last = date(first_year, 1, 1), date(_LAST_YEAR, 12, 31)
    days = set[date]()
    for known in map(_holidays_of, regions):
        # Asking about a day makes the package work out its year.
        for year in range(first.year, last.year + 1):
            known.get(date(year, 1, 1))
        days.update(day for day in known if first <= day <= last and day.weekday() < _SATURDAY)
    return "; ".join(
        f"{year}: {' '.join(f'{day:%m-%d}' for day in found)}"
        for year, found in groupby(sorted(days), key=attrgetter("year"))
    )


def days_in(listed: str) -> set[date]:
    years = (part.partition(": ") for part in listed.split("; ") if part)
    return {date.fromisoformat(f"{year}-{day}") for year, _, days in years for day in days.split()}


@cache
def _holidays_of(region: str) -> holidays.HolidayBase:
    country, _, subdivision = region.partition("-")
    try:
        supported = holidays.country_holidays(country).supported_categories
        categories = [category for category in _CATEGORIES if category in supported]
        return holidays.country_holidays(country, subdiv=subdivision or None, categories=categories)
    except (NotImplementedError, TypeError):
        raise ValueError(
            f"no holidays are known for {region!r}; use an ISO 3166 code such as SE or DE-HE"
        ) from None
