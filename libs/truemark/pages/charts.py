"""Charts as inline SVG, styled by `static/base.css`. `static/charts.js` adds a read-out.

Shapes are drawn in a box that stretches to any width. Text is placed by percentages outside that
box, so it keeps its size on a phone. Floats only place things: a figure that a reader sees comes
in as text.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor

from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from truemark.pages.axes import Ticks, TimeAxis, ValueAxis, linear

# The stylesheet has this many series colours, and grey for the rest.
COLOURS = 14

_WIDTH, _HEIGHT = 10_000, 1_000

Span = tuple[int, int]


@dataclass(frozen=True)
class ChartSeries:
    """One value per point, None where there is none, and each as a reader should see it."""

    name: str
    values: Sequence[float | None]
    texts: Sequence[str]
    colour: str = "accent"


def thinned(values: Sequence[float | None], most: int = 3000) -> list[int]:
    """The places to draw: both ends, and each stretch's lowest, highest and first missing value."""
    if len(values) <= most:
        return list(range(len(values)))
    size = ceil(len(values) / (most // 2))
    kept = {0, len(values) - 1}
    for start in range(0, len(values), size):
        stretch = values[start : start + size]
        known = [value for value in stretch if value is not None]
        if known:
            kept |= {start + stretch.index(min(known)), start + stretch.index(max(known))}
        if len(known) < len(stretch):
            kept.add(start + stretch.index(None))
    return sorted(kept)


def line_chart(
    x: TimeAxis,
    y: ValueAxis,
    times: Sequence[int],
    labels: Sequence[str],
    series: ChartSeries,
    *,
    fill_to: float | None = None,
    shaded: Iterable[Span] = (),
) -> Markup:
    """A line that breaks where a value is missing."""
    xs = _across(x, times)
    ys = [None if value is None else round(y.at(value) * _HEIGHT) for value in series.values]
    lines, fills, dots = [], [], []
    breaks = [-1, *(place for place, down in enumerate(ys) if down is None), len(ys)]
    for before, stop in pairwise(breaks):
        if not (points := list(zip(xs[before + 1 : stop], ys[before + 1 : stop], strict=True))):
            continue
        path = " ".join([f"{across},{down}" for across, down in points])
        if len(points) == 1 or len(xs) <= 40:
            dots += [f"M{across},{down}h.01" for across, down in points]
        lines.append(f"M{path}")
        if fill_to is not None:
            fills.append(f"M{path}V{y.at(fill_to) * _HEIGHT:.0f}H{points[0][0]}Z")
    shapes = [_path("shade", _bands(x, shaded))] + [
        _path(f"{kind} {series.colour}", parts)
        for kind, parts in (("wash", fills), ("line", lines), ("dots", dots))
    ]
    return _chart(series.name, x, y, shapes, xs, labels, [series])


def stacked_chart(
    name: str,
    x: TimeAxis,
    times: Sequence[int],
    labels: Sequence[str],
    layers: Sequence[ChartSeries],
) -> Markup:
    """Shares in percent, the first layer at the bottom. Each holds halfway to its neighbours."""
    y = linear(0, 100, "%")
    xs = _across(x, times)
    edges = [(left + right) // 2 for left, right in pairwise(xs)] + [_WIDTH]
    tops, shapes = [0.0] * len(xs), []
    for layer in layers:
        tops = [top + (value or 0) for top, value in zip(tops, layer.values, strict=True)]
        steps = (f"V{y.at(top) * _HEIGHT:z.0f}H{e}" for top, e in zip(tops, edges, strict=True))
        shapes.append(_path(f"area {layer.colour}", [f"M0,{_HEIGHT}", *steps, f"V{_HEIGHT}Z"]))
    # Every area reaches the floor and the lower ones cover it, so no seam shows between them.
    return _chart(name, x, y, shapes[::-1], xs, labels, layers)


def bar_chart(
    x: TimeAxis, spans: Sequence[Span], labels: Sequence[str], series: ChartSeries, unit: str = ""
) -> Markup:
    heights = [value or 0 for value in series.values]
    y = linear(min(0, *heights), max(0, *heights), unit)
    xs, bars = [], []
    for (start, end), height in zip(spans, heights, strict=True):
        left, right = x.at(start) * _WIDTH, x.at(end) * _WIDTH
        xs.append(round((left + right) / 2))
        half = min((right - left) * 0.4, _WIDTH / 20)
        floor_, top = y.at(0) * _HEIGHT, y.at(height) * _HEIGHT
        bars.append(f"M{xs[-1] - half:.0f},{floor_:.0f}V{top:.0f}h{2 * half:.0f}V{floor_:.0f}Z")
    return _chart(series.name, x, y, [_path(f"area {series.colour}", bars)], xs, labels, [series])


def _across(x: TimeAxis, times: Sequence[int]) -> list[int]:
    return [round(x.at(instant) * _WIDTH) for instant in times]


def _bands(x: TimeAxis, spans: Iterable[Span]) -> list[str]:
    """On a grid of 500 columns, so that the shortest shows and a million cost no more."""
    marked: set[int] = set()
    for start, end in spans:
        marked.update(
            range(min(floor(x.at(start) * 500), 499), min(floor(x.at(end) * 500), 499) + 1)
        )
    width = _WIDTH // 500
    return [f"M{column * width},0h{width}V{_HEIGHT}h-{width}Z" for column in sorted(marked)]


def _path(kind: str, parts: Sequence[str]) -> Markup:
    return Markup('<path class="{}" d="{}"/>').format(kind, "".join(parts)) if parts else Markup()


def _marks(pattern: str, ticks: Ticks) -> Markup:
    return Markup().join(Markup(pattern).format(f"{at:z.2%}", label) for at, label in ticks)


def _chart(
    name: str,
    x: TimeAxis,
    y: ValueAxis,
    shapes: Sequence[Markup],
    xs: Sequence[int],
    labels: Sequence[str],
    series: Sequence[ChartSeries],
) -> Markup:
    key = Markup('<span><i class="{}"></i>{} <b>{}</b></span>')
    readout = {"width": _WIDTH, "x": xs, "labels": labels, "texts": [s.texts for s in series]}
    across, down = x.ticks(), y.ticks()
    longest = max(len(label) for _, label in down)
    return Markup(
        '<div class="chart"><p class="readout"><time>{label}</time>{keys}</p>'
        '<div class="plot {gutter}"><svg role="img" aria-label="{name}"><g class="grid">{grid}</g>'
        '<svg viewBox="0 0 {width} {height}" preserveAspectRatio="none">{shapes}</svg>'
        '<g class="values">{values}</g><g class="times">{times}</g>'
        '<line class="cursor" y2="100%"/></svg></div>'
        '<script type="application/json">{readout}</script></div>'
    ).format(
        name=name,
        gutter="wider" if longest > 10 else "wide" if longest > 6 else "narrow",
        label=labels[-1],
        keys=Markup().join(key.format(each.colour, each.name, each.texts[-1]) for each in series),
        grid=_marks('<line x2="100%" y1="{0}" y2="{0}"/>', down),
        width=_WIDTH,
        height=_HEIGHT,
        shapes=Markup().join(shapes),
        values=_marks('<text x="100%" y="{}" dx="8" dy="4">{}</text>', down),
        times=_marks(
            '<g><line x1="{0}" x2="{0}" y1="100%" y2="102%"/>'
            '<text x="{0}" y="100%" dy="19">{1}</text></g>',
            across,
        ),
        readout=htmlsafe_json_dumps(readout, separators=(",", ":")),
    )
