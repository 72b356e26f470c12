"""What a reader should know before trusting a run: gaps, flags, untested criteria and files."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from heapq import nlargest
from itertools import groupby
from operator import attrgetter

from truemark.backtesting.report.tables import Column, ReportTable
from truemark.backtesting.run import Run
from truemark.engine.results import Level, LevelFlag, Notice, Status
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


def find_gaps(levels: Iterable[Level]) -> list[list[Level]]:
    """Each gap is some consecutive levels that are not `ok`, for one cause."""
    stretches = groupby(levels, attrgetter("status", "note"))
    return [list(stretch) for (status, _), stretch in stretches if status is not Status.OK]


def gap_table(gaps: Sequence[list[Level]], clock: TimeFormat) -> ReportTable:
    longest = sorted(nlargest(MOST_GAPS, gaps, len), key=lambda gap: gap[0].time)
    columns = [
        Column("From", "name", [clock.moment(gap[0].time) for gap in longest]),
        Column("To", "name", [clock.moment(gap[-1].time) for gap in longest]),
        Column("Status", "mark", [gap[0].status.value for gap in longest]),
        Column("Levels", "figure", [f"{len(gap):,}" for gap in longest]),
        Column("Cause", "prose", [gap[0].note for gap in longest]),
    ]
    return ReportTable(columns)


def stale_assets(closes: Sequence[Level], clock: TimeFormat) -> ReportTable:
    times = _grouped((h.asset, close.time) for close in closes for h in close.holdings if h.stale)
    assets = Column("Asset", "name", list(times))
    return ReportTable([assets, *_extents("Stale closes", times.values(), clock)])


def untested(run: Run, clock: TimeFormat) -> ReportTable:
    times = _grouped((name, review.time) for review in run.reviews for name in review.untested)
    columns = [
        Column("Criterion", "prose", [_CRITERIA.get(n.partition(":")[0], n) for n in times]),
        Column("In the rulebook", "name", list(times)),
    ]
    return ReportTable(columns + _extents("Reviews", times.values(), clock))


def flags(run: Run, clock: TimeFormat) -> ReportTable:
    reviews = _grouped((flag, each.time) for each in run.reviews for flag in each.flags)
    compositions = _grouped((flag, each.time) for each in run.compositions for flag in each.flags)
    # A short basket shows on its composition already.
    levels = _grouped(
        (flag.value, each.time)
        for each in run.levels
        for flag in each.flags
        if flag is not LevelFlag.SHORT_BASKET
    )
    sources = ["review"] * len(reviews) + ["composition"] * len(compositions)
    sources += ["level"] * len(levels)
    columns = [
        Column("Flag", "prose", [*reviews, *compositions, *levels]),
        Column("Raised on", "name", sources),
        *_extents("Times", [*reviews.values(), *compositions.values(), *levels.values()], clock),
    ]
    return ReportTable(columns)


def notices(found: Sequence[Notice], clock: TimeFormat) -> ReportTable:
    times = Column("Time", "name", [clock.moment(each.time) for each in found])
    return ReportTable([times, Column("Notice", "prose", [each.text for each in found])])


def files(reports: Sequence[FileReport], clock: TimeFormat) -> ReportTable:
    left_out = ["; ".join(f"{n:,} {why}" for why, n in r.left_out.items()) for r in reports]
    columns = [
        Column("File", "prose", [r.path for r in reports]),
        Column("Holds", "name", [r.kind.value for r in reports]),
        Column("Layout", "name", [r.layout for r in reports]),
        Column("Rows", "figure", [f"{r.rows:,}" for r in reports]),
        Column("From", "name", [clock.day(r.span[0]) if r.span else NONE for r in reports]),
        Column("To", "name", [clock.day(r.span[1]) if r.span else NONE for r in reports]),
        Column("Left out", "prose", [text or NONE for text in left_out]),
    ]
    return ReportTable(columns)


def _grouped(found: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    times = defaultdict(list)
    for name, time in found:
        times[name].append(time)
    return times


def _extents(head: str, rows: Collection[list[int]], clock: TimeFormat) -> list[Column]:
    """For each row's times: how many there are, the first and the last."""
    return [
        Column(head, "figure", [f"{len(times):,}" for times in rows]),
        Column("First", "name", [clock.day(times[0]) for times in rows]),
        Column("Last", "name", [clock.day(times[-1]) for times in rows]),
    ]
