"""An index's levels over a range, few enough to draw."""

from markupsafe import Markup

from truemark.engine.instants import DAY, HOUR
from truemark.pages import axes
from truemark.pages.charts import ChartSeries, line_chart, thinned
from truemark.pages.formatting import TimeFormat
from truemark.v1.levels_pb2 import STATUS_OK, Level
from truemark.wire.mapping import instant
from truemark_publication.web.encoding import status_of
from truemark_publication.web.formatting import figure, utc
from truemark_publication.web.request import Facts, SiteRequest

RANGES = {"1h": HOUR, "1d": DAY, "1w": 7 * DAY, "1m": 31 * DAY, "1y": 366 * DAY, "all": None}

_SAMPLES = 500
_MOST_CLOSES = 100_000


def chart(visit: SiteRequest) -> Facts:
    """A range ends at the latest level. Up to a month it samples ticks; beyond, it has closes."""
    catalog, ticker = visit.catalog, visit.ticker
    name = visit.choice("range", RANGES, "all")
    if (latest := catalog.latest(ticker)) is None:
        return {"range": name, "closes_only": False, "points": []}
    first, end = instant(catalog.history(ticker, limit=1)[0].time), instant(latest.time)
    start = max(first, end - (RANGES[name] or end))
    closes_only = end - start > 31 * DAY
    if closes_only:
        closes = catalog.history(ticker, start, end - 1, limit=_MOST_CLOSES, closes_only=True)
        levels = [closes[place] for place in thinned(_heights(closes), 2 * _SAMPLES)]
    else:
        levels = catalog.sampled(ticker, start, end - 1, _SAMPLES) if start < end else []
    return {"range": name, "closes_only": closes_only, "points": [*levels, latest]}


def drawn(levels: list[Level]) -> Markup:
    heights = _heights(levels)
    if not (known := [height for height in heights if height is not None]):
        return Markup()
    times = [instant(level.time) for level in levels]
    texts = [
        figure(level.level) + ("" if level.status == STATUS_OK else f" ({status_of(level)})")
        for level in levels
    ]
    series = ChartSeries("Simulated level" if levels[0].simulated else "Level", heights, texts)
    x, y = (
        axes.TimeAxis(times[0], times[-1], TimeFormat("UTC")),
        axes.linear(min(known), max(known)),
    )
    labels = [f"{utc(level.time)} UTC" for level in levels]
    return line_chart(x, y, times, labels, series, fill_to=y.low)


def _heights(levels: list[Level]) -> list[float | None]:
    return [float(level.level) if level.level else None for level in levels]
