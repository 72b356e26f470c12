"""A fixing's workings: each day's partitions and venues."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from truemark.backtesting.report.performance import growth
from truemark.backtesting.report.share_charts import Amounts, shares
from truemark.backtesting.report.tables import Column, Page, ReportTable
from truemark.engine.results import Contribution, Level, Partition, Status
from truemark.engine.rulebook import Rulebook
from truemark.pages.formatting import NONE, TimeFormat, aligned, change, fixed, percent, significant

_DIGITS = 10


def days(rulebook: Rulebook, closes: Sequence[Level], clock: TimeFormat) -> ReportTable:
    """Newest first."""
    closes = closes[::-1]
    levels = [close.level for close in closes]
    returns = [change(growth(before, level)) for level, before in pairwise([*levels, None])]
    partitions = [_workings(close)[0] for close in closes]
    venues = [_workings(close)[1] for close in closes]
    trades = [f"{sum(p.trades for p in day):,}" if day else NONE for day in partitions]
    filled = [_how_many([p.median is not None for p in day]) for day in partitions]
    columns = [
        Column("Day", "name", [clock.day(close.time) for close in closes]),
        Column("Status", "mark", [close.status.value for close in closes]),
        Column("Fixing", "figure", [fixed(level, rulebook.level.places) for level in levels]),
        Column("Change", "change", returns),
        Column("Trades", "figure", trades),
        Column("Partitions", "figure", filled),
        Column("Venues", "figure", [_how_many([not v.left_out for v in day]) for day in venues]),
    ]
    return ReportTable(columns, opens=range(len(closes))[::-1])


def _how_many(counts: list[bool]) -> str:
    return f"{sum(counts)} of {len(counts)}" if counts else NONE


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


def venue_weights(close: Level) -> Amounts:
    _, venues = _workings(close)
    return {each.venue: each.weight for each in venues if each.weight and not each.left_out}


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
