"""A fixing's workings: each day's partitions and venues."""

from collections.abc import Iterator, Sequence

from truemark.backtesting.report.performance import growth
from truemark.backtesting.report.shares import shares, venue_weights
from truemark.backtesting.report.tables import Column, Page, ReportTable, table
from truemark.engine.results import Contribution, Level, Partition, Status
from truemark.engine.rulebook import Rulebook
from truemark.pages.formatting import NONE, TimeFormat, aligned, change, fixed, percent, significant

_DIGITS = 10


def days(rulebook: Rulebook, closes: Sequence[Level], clock: TimeFormat) -> ReportTable:
    """Newest first."""
    rows, before = [], None
    for close in closes:
        partitions, venues = _workings(close)
        filled = sum(each.median is not None for each in partitions)
        rows.append(
            (
                clock.day(close.time),
                close.status.value,
                fixed(close.level, rulebook.level.places),
                change(growth(before, close.level)),
                f"{sum(each.trades for each in partitions):,}" if partitions else NONE,
                f"{filled} of {len(partitions)}" if partitions else NONE,
                f"{sum(not each.left_out for each in venues)} of {len(venues)}" if venues else NONE,
            )
        )
        before = close.level
    return table(
        {
            "Day": "name",
            "Status": "mark",
            "Fixing": "figure",
            "Change": "change",
            "Trades": "figure",
            "Partitions": "figure",
            "Venues": "figure",
        },
        rows[::-1],
        range(len(rows))[::-1],
    )


def fixing_pages(rulebook: Rulebook, closes: Sequence[Level], clock: TimeFormat) -> Iterator[Page]:
    quote = rulebook.price.quote
    price, weight = rulebook.price.venue_headings
    for close in closes:
        partitions, venues = _workings(close)
        share = shares(venue_weights(close))
        by_partition = [
            Column("From", "name", [clock.moment(p.start).partition(" ")[2] for p in partitions]),
            Column("Trades", "figure", [f"{p.trades:,}" for p in partitions]),
            Column("Volume", "figure", aligned([p.size for p in partitions], _DIGITS)),
            Column(f"Median, {quote}", "figure", aligned([p.median for p in partitions], _DIGITS)),
        ]
        by_venue = [
            Column("Venue", "name", [v.venue for v in venues]),
            Column(f"{price}, {quote}", "figure", aligned([v.price for v in venues], _DIGITS)),
            Column(weight, "figure", aligned([v.weight for v in venues], _DIGITS)),
            Column("Share", "figure", [percent(share.get(v.venue)) for v in venues]),
            Column("Left out", "prose", [v.left_out for v in venues]),
        ]
        tables = [ReportTable(by_partition, "Partitions"), ReportTable(by_venue, "Venues")]
        flags = [close.note] if close.note else []
        yield Page(clock.moment(close.time), _summary(rulebook, close), flags, tables)


def _workings(close: Level) -> tuple[list[Partition], list[Contribution]]:
    """A repeated value's workings belong to the day that it repeats."""
    if not close.holdings or close.status in (Status.CARRIED, Status.FROZEN):
        return [], []
    return close.holdings[0].partitions, close.holdings[0].venues


def _summary(rulebook: Rulebook, close: Level) -> str:
    if close.level is None:
        return close.status.value
    rate = f" · converted at {significant(close.fx.rate)} ({close.fx.source})" if close.fx else ""
    return f"{rulebook.currency} {fixed(close.level, rulebook.level.places)} · {close.status}{rate}"
