"""A basket's history: its compositions, the reviews that chose them, and its turnover and fees."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal

from markupsafe import Markup

from truemark.backtesting.report.tables import Column, Page, ReportTable, table
from truemark.engine.decimals import ZERO
from truemark.engine.instants import local_instant
from truemark.engine.results import Composition, Level, Review
from truemark.pages.axes import TimeAxis
from truemark.pages.charts import ChartSeries, bar_chart
from truemark.pages.formatting import NONE, TimeFormat, counted, fixed, listed, percent, significant

# Beyond this many compositions, a list of them all would bury those that matter.
_MOST_LISTED = 200

FEE_PLACES = 4

_LABEL_LENGTHS = {"run": 0, "year": 4, "month": 7, "day": 10}


def changes(compositions: Sequence[Composition], clock: TimeFormat) -> ReportTable:
    """Newest first. A long history lists only the compositions that changed the members."""
    rows, places = [], []
    before: dict[str, None] = {}
    for place, each in enumerate(compositions):
        members = dict.fromkeys(member.asset for member in each.constituents)
        if len(compositions) <= _MOST_LISTED or members != before:
            places.append(place)
            rows.append(
                (
                    clock.moment(each.time),
                    each.reason,
                    listed([asset for asset in members if asset not in before]),
                    listed([asset for asset in before if asset not in members]),
                    percent(each.turnover),
                    fixed(each.fee, FEE_PLACES),
                )
            )
        before = members
    return table(
        {
            "In effect": "name",
            "Cause": "prose",
            "Joined": "prose",
            "Left": "prose",
            "Turnover": "figure",
            "Fee, points": "figure",
        },
        rows[::-1],
        places[::-1],
    )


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
        self._clock = clock
        # What one bar of a chart stands for.
        self.period = "month" if len(closes) > 92 else "day"
        # By the labels of a day, of its month and of its year, and by "" for the whole run.
        self._sums: dict[str, _Sum] = defaultdict(_Sum)
        for close in closes:
            for period in self._periods(close.time):
                period.running += close.fee or ZERO
        for composition in compositions:
            for period in self._periods(composition.time):
                period.compositions += 1
                period.turnover += composition.turnover
                period.trading += composition.fee

    def by_year(self) -> ReportTable:
        sums = self._by("year")
        if len(sums) > 1:
            sums["Whole run"] = self._sums[""]
        return table(
            {
                "Year": "name",
                "Compositions": "figure",
                "Turnover": "figure",
                "Trading fees": "figure",
                "Running fee": "figure",
                "All fees": "figure",
            },
            (
                [year, f"{each.compositions:,}", percent(each.turnover)]
                + [fixed(fee, FEE_PLACES) for fee in (each.trading, each.running, each.fees)]
                for year, each in sums.items()
            ),
        )

    def charts(self) -> list[Markup]:
        """Turnover and fees, each only if there was any."""
        monthly = self.period == "month"
        sums = self._by(self.period)
        spans = [self._span(label, monthly) for label in sums]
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

    def _span(self, label: str, monthly: bool) -> tuple[int, int]:
        first = date.fromisoformat(f"{label}-01" if monthly else label)
        after = (first + timedelta(31)).replace(day=1) if monthly else first + timedelta(1)
        start, end = (local_instant(day, time(), self._clock.timezone) for day in (first, after))
        return start, end

    def _periods(self, instant: int) -> list[_Sum]:
        day = self._clock.day(instant)
        return [self._sums[day[:length]] for length in _LABEL_LENGTHS.values()]

    def _by(self, period: str) -> dict[str, _Sum]:
        labels = (label for label in self._sums if len(label) == _LABEL_LENGTHS[period])
        return {label: self._sums[label] for label in sorted(labels)}
