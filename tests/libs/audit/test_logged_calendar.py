"""An index goes by the holidays and the time zone in its log, whatever is installed today."""

from datetime import date

from msgspec.structs import replace

from tests.libs.audit.books import Books
from tests.services.publication.web.harness import serving
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.logs import adopt, clock, listed
from truemark.audit.verification import verify
from truemark.engine.calendars import days_in
from truemark.engine.instants import installed_zone
from truemark.engine.valuations import CalendarTables


def test_a_rulebook_is_logged_with_its_holidays_and_its_zone():
    tables = small("HODL5").as_logged().schedule.tables
    # Hesse's, from New Year's Day by Corpus Christi to the second day of Christmas.
    holidays = "01-01 03-29 04-01 05-01 05-09 05-20 05-30 10-03 12-25 12-26"
    assert {each for each in days_in(tables.holidays) if each.year == 2024} == {
        date.fromisoformat(f"2024-{each}") for each in holidays.split()
    }
    assert tables.zone.endswith(b"CET-1CEST,M3.5.0,M10.5.0/3\n")


def test_the_logged_calendar_holds_where_the_installed_packages_differ(tmp_path):
    """When this log began, the packages had Berlin on Helsinki's time and 31 January a holiday."""
    tables = CalendarTables(holidays="2024: 01-31", zone=installed_zone("Europe/Helsinki"))
    rulebook = small("HODL5")
    rulebook = replace(rulebook, schedule=replace(rulebook.schedule, tables=tables))
    opening = listed(day(15), A=(10, 6), B=(5, 8))
    books = Books(tmp_path, logs.entries([adopt(rulebook), opening, clock(day(32))]))

    assert [each.time for each in books.levels] == [day(n, "15:00") for n in range(15, 32)]
    assert books.audit().counts["levels"] == 17
    assert verify(books.evidence("HODL5", day(30, "15:00"))).level.level == 100
    with serving(books.database) as site:
        members = site.api("/indices/HODL5/members")
        assert members["review"]["time"] == "2024-01-24T15:00:00Z"
        assert members["composition"]["time"] == "2024-01-30T15:00:00Z"
        assert site.api("/indices/HODL5/levels/2024-01-30")["level"]["level"] == "100.00"
        assert site.api("/indices/HODL5/calendar")["holidays"] == ["2024-12-24", "2024-12-31"]
