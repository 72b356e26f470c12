"""What a reader should know before trusting a run: gaps, flags, untested criteria and files."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from heapq import nlargest
from itertools import groupby
from operator import attrgetter

from truemark.backtesting.report.tables import ReportTable, table
from truemark.backtesting.run import Run
from truemark.engine.results import Level, Notice, Status
from truemark.pages.formatting import NONE, TimeFormat
from truemark.readers.dataset import FileReport

# A run of ticks can go stale and recover a hundred thousand times.
MOST_GAPS = 500

_CRITERIA = {
    "require_tags": "A required tag",
    "daily_volume": "Daily volume",
    "market_cap": "Market cap",
    "coins_traded": "The share of supply traded",
    "quote_currencies": "The currencies traded against",
    "venue_count": "The number of selected venues",
    "selected_venue_share": "The selected venues' share of volume",
    "largest_venue_share": "The largest venue's share of volume",
}


@dataclass(frozen=True, slots=True)
class Gap:
    """Consecutive levels that are not `ok`, for one cause."""

    status: Status
    note: str
    first: int
    last: int
    levels: int


def find_gaps(levels: Iterable[Level]) -> list[Gap]:
    gaps = []
    for (status, note), group in groupby(levels, attrgetter("status", "note")):
        if status is not Status.OK:
            stretch = list(group)
            gaps.append(Gap(status, note, stretch[0].time, stretch[-1].time, len(stretch)))
    return gaps


def gap_table(gaps: Sequence[Gap], clock: TimeFormat) -> ReportTable:
    longest = sorted(nlargest(MOST_GAPS, gaps, attrgetter("levels")), key=attrgetter("first"))
    return table(
        {"From": "name", "To": "name", "Status": "mark", "Levels": "figure", "Cause": "prose"},
        (
            (clock.moment(g.first), clock.moment(g.last), g.status.value, f"{g.levels:,}", g.note)
            for g in longest
        ),
    )


def stale_assets(closes: Sequence[Level], clock: TimeFormat) -> ReportTable:
    found = ((h.asset, close.time) for close in closes for h in close.holdings if h.stale)
    return table(
        {"Asset": "name", "Stale closes": "figure", "First": "name", "Last": "name"},
        ((asset, *_extent(times, clock)) for asset, times in _grouped(found).items()),
    )


def untested(run: Run, clock: TimeFormat) -> ReportTable:
    found = ((name, review.time) for review in run.reviews for name in review.untested)
    return table(
        {
            "Criterion": "prose",
            "In the rulebook": "name",
            "Reviews": "figure",
            "First": "name",
            "Last": "name",
        },
        (
            (_CRITERIA.get(name.partition(":")[0], name), name, *_extent(times, clock))
            for name, times in _grouped(found).items()
        ),
    )


def flags(run: Run, clock: TimeFormat) -> ReportTable:
    sources = {
        "review": ((flag, each.time) for each in run.reviews for flag in each.flags),
        "composition": ((flag, each.time) for each in run.compositions for flag in each.flags),
    }
    return table(
        {"Flag": "prose", "Raised on": "name", "Times": "figure", "First": "name", "Last": "name"},
        (
            (flag, source, *_extent(times, clock))
            for source, found in sources.items()
            for flag, times in _grouped(found).items()
        ),
    )


def notices(found: Sequence[Notice], clock: TimeFormat) -> ReportTable:
    return table(
        {"Time": "name", "Notice": "prose"}, ((clock.moment(n.time), n.text) for n in found)
    )


def files(reports: Sequence[FileReport], clock: TimeFormat) -> ReportTable:
    return table(
        {
            "File": "prose",
            "Holds": "name",
            "Layout": "name",
            "Rows": "figure",
            "From": "name",
            "To": "name",
            "Left out": "prose",
        },
        (
            (
                each.path,
                each.kind.value,
                each.layout,
                f"{each.rows:,}",
                *(map(clock.day, each.span) if each.span else (NONE, NONE)),
                "; ".join(f"{n:,} {why}" for why, n in each.left_out.items()) or NONE,
            )
            for each in reports
        ),
    )


def _grouped(found: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    times = defaultdict(list)
    for name, time in found:
        times[name].append(time)
    return times


def _extent(times: Sequence[int], clock: TimeFormat) -> tuple[str, str, str]:
    return f"{len(times):,}", clock.day(times[0]), clock.day(times[-1])
