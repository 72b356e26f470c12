"""A basket's history: its compositions, the reviews that chose them, and its turnover and fees."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal

from markupsafe import Markup

from truemark.backtesting.report.tables import Column, Page, ReportTable
from truemark.engine.decimals import ZERO
from truemark.engine.instants import local_instant
from truemark.engine.results import Composition, Level, Review
from truemark.pages.axes import TimeAxis
from truemark.pages.charts import ChartSeries, bar_chart
from truemark.pages.formatting import NONE, TimeFormat, counted, fixed, listed, percent, significant

# Beyond this many compositions, a list of them all would bury those that matter.
_MOST_LISTED = 200

FEE_PLACES = 4

# A period's label is the start of a date: 2021, 2021-03 or 2021-03-04.
_LABEL_LENGTHS = {"run": 0, "year": 4, "month": 7, "day": 10}


def asset_values(close: Level) -> dict[str, Decimal]:
    return {each.asset: each.units * each.price for each in close.holdings}


def changes(compositions: Sequence[Composition], clock: TimeFormat) -> ReportTable:
    """Newest first. A long history lists only the compositions that changed the members."""
    after = [dict.fromkeys(member.asset for member in each.constituents) for each in compositions]
    before, is_short = [{}, *after], len(compositions) <= _MOST_LISTED
    places = [n for n in reversed(range(len(after))) if is_short or after[n] != before[n]]
    shown = [compositions[n] for n in places]
    joined = [listed([asset for asset in after[n] if asset not in before[n]]) for n in places]
    left = [listed([asset for asset in before[n] if asset not in after[n]]) for n in places]
    columns = [
        Column("In effect", "name", [clock.moment(each.time) for each in shown]),
        Column("Cause", "prose", [each.reason for each in shown]),
        Column("Joined", "prose", joined),
        Column("Left", "prose", left),
        Column("Turnover", "figure", [percent(each.turnover) for each in shown]),
        Column("Fee, points", "figure", [fixed(each.fee, FEE_PLACES) for each in shown]),
    ]
    return ReportTable(columns, opens=places)


def composition_pages(compositions: Sequence[Composition], clock: TimeFormat) -> Iterator[Page]:
    for each in compositions:
        members = each.constituents
        facts = [
            counted(len(members), "member"),
            each.reason,
            f"turnover {percent(each.turnover)}",
            f"fee {fixed(each.fee, FEE_PLACES)} points" if each.fee else "",
            f"divisor {significant(each.divisor, 18)}" if each.divisor else "",
        ]
        columns = [
            Column("Asset", "name", [m.asset for m in members]),
            Column("Weight", "figure", [percent(m.weight) for m in members]),
            Column("Target", "figure", [percent(m.target_weight) for m in members]),
            Column("Units", "figure", [significant(m.units) for m in members]),
            Column("Price, USD", "figure", [significant(m.price) for m in members]),
        ]
        summary = " · ".join(filter(None, facts))
        yield Page(clock.moment(each.time), summary, each.flags, [ReportTable(columns)])


def review_pages(reviews: Sequence[Review], clock: TimeFormat) -> Iterator[Page]:
    """The first review that ranks an asset sets the unit of market caps from there on."""
    first_cap = ZERO
    for each in reviews:
        if each.verdicts and not first_cap:
            first_cap = each.verdicts[0].market_cap or ZERO
        unit, power = ("USD m", -6) if first_cap >= 10**9 else ("USD", 0)
        verdicts = each.verdicts
        ranks = [NONE if v.rank is None else str(v.rank) for v in verdicts]
        marks = ["in" if v.selected else "out" for v in verdicts]
        caps = [significant(v.market_cap and v.market_cap.scaleb(power), 4) for v in verdicts]
        columns = [
            Column("Asset", "name", [v.asset for v in verdicts]),
            Column("Verdict", "mark", marks),
            Column("Why", "prose", [v.reason for v in verdicts]),
            Column("Rank", "figure", ranks),
            Column(f"Ranked cap, {unit}", "figure", caps),
            Column("Weight", "figure", [percent(v.weight) for v in verdicts]),
        ]
        summary = (
            f"{counted(len(verdicts), 'asset')} · {len(ranks) - ranks.count(NONE):,} eligible"
            f" · {marks.count('in'):,} selected"
        )
        untested = [f"not tested: {', '.join(each.untested)}"] if each.untested else []
        yield Page(clock.moment(each.time), summary, each.flags + untested, [ReportTable(columns)])


@dataclass
class _Sum:
    compositions: int = 0
    turnover: Decimal = ZERO
    trading: Decimal = ZERO
    running: Decimal = ZERO

    @property
    def fees(self) -> Decimal:
        return self.trading + self.running


class Costs:
    """A basket's turnover and fees, as a table by year and as charts by month or by day."""

    def __init__(
        self, compositions: Sequence[Composition], closes: Sequence[Level], clock: TimeFormat
    ) -> None:
        self._compositions, self._closes, self._clock = compositions, closes, clock
        # What one bar of a chart stands for.
        self.period = "month" if len(closes) > 92 else "day"

    def by_year(self) -> ReportTable:
        years = self._by("year")
        if len(years) > 1:
            years["Whole run"] = self._by("run")[""]
        sums = years.values()
        columns = [
            Column("Year", "name", list(years)),
            Column("Compositions", "figure", [f"{each.compositions:,}" for each in sums]),
            Column("Turnover", "figure", [percent(each.turnover) for each in sums]),
            Column("Trading fees", "figure", [fixed(each.trading, FEE_PLACES) for each in sums]),
            Column("Running fee", "figure", [fixed(each.running, FEE_PLACES) for each in sums]),
            Column("All fees", "figure", [fixed(each.fees, FEE_PLACES) for each in sums]),
        ]
        return ReportTable(columns)

    def charts(self) -> list[Markup]:
        """Turnover and fees, each only if there was any."""
        sums = self._by(self.period)
        spans = [self._span(label) for label in sums]
        x = TimeAxis(spans[0][0], spans[-1][1], self._clock)
        turnover = ChartSeries(
            "Turnover",
            [float(each.turnover) * 100 for each in sums.values()],
            [percent(each.turnover) for each in sums.values()],
        )
        fees = ChartSeries(
            "Fees, points",
            [float(each.fees) for each in sums.values()],
            [fixed(each.fees, FEE_PLACES) for each in sums.values()],
            "c1",
        )
        return [
            bar_chart(x, spans, list(sums), series, unit)
            for series, unit in ((turnover, "%"), (fees, ""))
            if any(series.values)
        ]

    def _span(self, label: str) -> tuple[int, int]:
        monthly = self.period == "month"
        first = date.fromisoformat(f"{label}-01" if monthly else label)
        after = (first + timedelta(31)).replace(day=1) if monthly else first + timedelta(1)
        start, end = (local_instant(day, time(), self._clock.timezone) for day in (first, after))
        return start, end

    def _by(self, period: str) -> dict[str, _Sum]:
        length, sums = _LABEL_LENGTHS[period], defaultdict[str, _Sum](_Sum)
        for close in self._closes:
            sums[self._clock.day(close.time)[:length]].running += close.fee or ZERO
        for composition in self._compositions:
            costs = sums[self._clock.day(composition.time)[:length]]
            costs.compositions += 1
            costs.turnover += composition.turnover
            costs.trading += composition.fee
        return dict(sorted(sums.items()))
