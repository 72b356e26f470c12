"""A basket's history: its compositions, and the reviews that chose them."""

from collections.abc import Iterator, Sequence

from truemark.backtesting.report.costs import FEE_PLACES
from truemark.backtesting.report.tables import Column, Page, ReportTable, table
from truemark.engine.decimals import ZERO
from truemark.engine.results import Composition, Review
from truemark.pages.formatting import NONE, TimeFormat, counted, fixed, listed, percent, significant

# Beyond this many compositions, a list of them all would bury those that matter.
_MOST_LISTED = 200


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
