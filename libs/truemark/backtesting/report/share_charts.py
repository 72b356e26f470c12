"""Shares of a whole over time: assets' weights in a basket, or venues' in a fixing."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal

from markupsafe import Markup

from truemark.engine.decimals import ZERO, total
from truemark.engine.results import Level
from truemark.pages.axes import TimeAxis
from truemark.pages.charts import COLOURS, ChartSeries, stacked_chart
from truemark.pages.formatting import percent

# More columns than this are too narrow to tell apart.
MOST_CLOSES = 400

Amounts = dict[str, Decimal]


def shares(amounts: Amounts) -> Amounts:
    whole = total(amounts.values())
    return {name: amount / whole for name, amount in amounts.items()} if whole else {}


def share_chart(
    name: str, x: TimeAxis, closes: Sequence[Level], amounts: Callable[[Level], Amounts]
) -> Markup | None:
    if len(closes) > MOST_CLOSES:
        closes = [closes[n * (len(closes) - 1) // (MOST_CLOSES - 1)] for n in range(MOST_CLOSES)]
    columns = [shares(amounts(close)) for close in closes]
    sums: Amounts = defaultdict(Decimal)
    for column in columns:
        for member, share in column.items():
            sums[member] += share
    if not sums:
        return None
    ranked = sorted(sums, key=lambda member: (-sums[member], member))
    layers = [
        _layer(member, [column.get(member) for column in columns], f"c{n}")
        for n, member in enumerate(ranked[:COLOURS])
    ]
    if rest := ranked[COLOURS:]:
        others = [total(column.get(member, ZERO) for member in rest) or None for column in columns]
        layers.append(_layer(f"{len(rest)} more", others, "rest"))
    times = [close.time for close in closes]
    return stacked_chart(name, x, times, [x.clock.day(time) for time in times], layers)


def _layer(name: str, fractions: Sequence[Decimal | None], colour: str) -> ChartSeries:
    values = [None if each is None else float(each) * 100 for each in fractions]
    return ChartSeries(name, values, [percent(each) for each in fractions], colour)
