"""One price method's whole series over a dataset, from the engine's own pricing step."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import chain

import msgspec

from truemark.backtesting.run import Progress
from truemark.backtesting.series_rules import SeriesOptions, reader_of
from truemark.engine.clock import Clock
from truemark.engine.directives import Event
from truemark.engine.instants import DAY, HOUR, ceil_to, grid, to_datetime
from truemark.engine.log import SOURCE, Body, RulebookVersion, numbered
from truemark.engine.price_methods.base import Feed
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import Point
from truemark.engine.rulebook import Rulebook, to_json
from truemark.errors import InputError
from truemark.readers.dataset import Dataset
from truemark.replay.log import ORIGIN, paced
from truemark.replay.scope import check_priced

# The window's end, the asset, the price, and whether an earlier window's price stands in.
Row = tuple[int, str, Decimal, bool]


def price_series(
    name: str, dataset: Dataset, options: SeriesOptions, progress: Progress | None = None
) -> Iterator[Row]:
    """By time, then asset. Bad input is refused at the call, before any row."""
    rulebook = reader_of(name, options)
    check_priced("prices", rulebook.price, dataset)
    first, last = windows_span(rulebook, dataset)
    rulebook = msgspec.structs.replace(rulebook, launch=to_datetime(first))
    points = _points(rulebook, dataset, first, last, progress)
    if not rulebook.price.has_venues:
        return ((point.time, point.asset, point.price, False) for point in points)
    return _every_window(points, rulebook.schedule.tick or DAY, last)


def windows_span(rulebook: Rulebook, dataset: Dataset) -> tuple[int, int]:
    """An instant before the first window's end, and the last window's end."""
    method, every = rulebook.price, rulebook.schedule.tick or DAY
    times = getattr(dataset, method.feed)["time"]
    inclusive = int(method.feed is Feed.TRADES)
    if not 1980 < to_datetime(times[0]).year < 2190:
        raise InputError("the data starts before 1981 or after 2189; check its times")
    return times[0] - every, ceil_to(times[-1] + inclusive, every)


def _points(
    rulebook: Rulebook, dataset: Dataset, first: int, last: int, progress: Progress | None
) -> Iterator[Point]:
    steps = grid(first, last, max(1000 * (rulebook.schedule.tick or 0), 6 * HOUR))
    bodies = chain[Body](
        [ORIGIN, RulebookVersion(to_json(rulebook))],
        (each for each in dataset.directives if each.event is Event.REDENOMINATION),
        paced(dataset, steps, last, ticks=True),
        [Clock(last + rulebook.price.grace, ticks=True, final=True)],
    )
    pricing = Pricing()
    for position, entry in enumerate(numbered(SOURCE, bodies), 1):
        if stamp := pricing.read(position, entry):
            for series in pricing.advance(stamp).series:
                yield from series.each_point()
            if progress is not None:
                progress(min((stamp.clock.time - first) / (last - first), 1))


def _every_window(points: Iterator[Point], every: int, last: int) -> Iterator[Row]:
    """From an asset's first price on, a window without one repeats the price before."""
    standing: dict[str, Point] = {}
    point = next(points, None)
    for end in range(point.time, last + 1, every) if point else ():
        while point is not None and point.time <= end:
            is_new = point.asset not in standing
            standing[point.asset] = point
            standing = dict(sorted(standing.items())) if is_new else standing
            point = next(points, None)
        yield from ((end, asset, it.price, it.time != end) for asset, it in standing.items())
