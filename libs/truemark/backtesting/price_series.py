"""One price method's whole series over data files, for `truemark prices` and `truemark.prices`.

The engine's pricing stage can work out any series. For `vwap-median` there are two quicker ways to
the same rows: summing plain CSV files in blocks, or else summing the general reader's frame.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from truemark.backtesting.columnar.csv_files import CsvTrades
from truemark.backtesting.columnar.sums import UnsuitedError, frame_sums
from truemark.backtesting.columnar.vwap_median import Price, median_prices
from truemark.engine.clock import Clock
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import DAY, HOUR, ceil_to, grid, to_datetime
from truemark.engine.price_methods import PRICE_METHODS
from truemark.engine.price_methods.base import Feed
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.engine.rulebook import Rulebook, from_tables, to_json
from truemark.errors import InputError
from truemark.readers.options import ReadOptions
from truemark.rulebooks import load_rulebook

# The general reader imports Polars, which plain CSV files can do without.
if TYPE_CHECKING:
    from truemark.readers.dataset import Dataset

# The window's end, the asset, the price, and whether an earlier window's price stands in.
Row = tuple[int, str, Decimal, bool]
Progress = Callable[[float], None]

# With fewer trades, even the slowest way takes about a second, and needs no explaining.
MANY_TRADES = 200_000

# These methods have the parameters that they have in a built-in index. Others have their defaults.
_MODEL_INDICES = {
    "partitioned-median": "BRP-USD",
    "vwap-median": "BL10M-U",
    "mid-average": "LYCI",
    "last-trade-average": "HODL5",
    "vendor": "BESTKRYP",
}


@dataclass(frozen=True)
class SeriesOptions:
    """The parameters of a price method that a user may change."""

    venues: tuple[str, ...] | Literal["all"] | None = None
    every: str | None = None
    min_venues: int | None = None
    outlier_guard: str | None = None


@dataclass(frozen=True)
class PriceSeries:
    """The rows of a series, by time and then by asset, and what the user should be told."""

    rows: Iterator[Row]
    # About the files, and the same whichever way they were read.
    notes: list[str]
    # Why a large input did not go the quickest way, and the remedy.
    slowdown: str | None = None


def series_rulebook(name: str, options: SeriesOptions) -> Rulebook:
    """A basket that reads every window of a method's series, for every asset."""
    if name not in PRICE_METHODS:
        raise InputError(f"{name!r} is not a price method; use one of {', '.join(PRICE_METHODS)}")
    if name in _MODEL_INDICES:
        method = load_rulebook(_MODEL_INDICES[name]).price
    else:
        venues = {"venues": "all"} if "venues" in PRICE_METHODS[name].__struct_fields__ else {}
        method = _basket({"method": name} | venues).price
    price: dict[str, Any] = msgspec.json.decode(to_json(method))
    given = {key: value for key, value in vars(options).items() if value is not None}
    if method.has_venues:
        price |= {"venues": "all", "every": price["every"] or "1h"} | given
        if options.every and "window" in price:
            price["window"] = options.every
    elif given:
        raise InputError(f"{name} prices have no venues, windows or guards; drop those options")
    return _basket(price)


def _basket(price: dict[str, Any]) -> Rulebook:
    schedule = {"close": "00:00:00", "timezone": "UTC", "tick": price.get("every", "1d")}
    try:
        return from_tables(
            {
                "ticker": "PRICES",
                "name": price["method"],
                "schedule": schedule,
                "price": price,
                "level": {"formula": "divisor", "base_date": "2000-01-01"},
                "selection": {"count": 1},
                "weighting": {"scheme": "equal"},
            }
        )
    except msgspec.ValidationError as error:
        raise InputError(f"{price['method']}: {str(error).partition(' - at ')[0]}") from None


@contextmanager
def price_series(
    rulebook: Rulebook,
    paths: Sequence[Path],
    read_options: ReadOptions,
    progress: Progress = lambda _: None,
    *,
    fork: bool = False,
) -> Iterator[PriceSeries]:
    """The series of a `series_rulebook`. Bad input is refused on entry, before any row.

    With `fork`, CSV files are read on every core. A library must not fork the program that uses it.
    """
    method = rulebook.price
    with ExitStack() as stack:
        if isinstance(method, VwapMedian) and method.window == method.every:
            yield _by_columns(stack, rulebook, method, paths, read_options, progress, fork=fork)
        else:
            dataset = _read(paths, read_options)
            yield PriceSeries(engine_rows(rulebook, dataset, progress), dataset.notes)


def _by_columns(
    stack: ExitStack,
    rulebook: Rulebook,
    method: VwapMedian,
    paths: Sequence[Path],
    read_options: ReadOptions,
    progress: Progress,
    *,
    fork: bool,
) -> PriceSeries:
    """Try the ways from the quickest to the slowest. `stack` takes the temporary files."""
    try:
        files = CsvTrades(paths, read_options)
        with closing(files.sums(method.every, progress, fork=fork)) as sums:
            prices, last = stack.enter_context(median_prices(method, sums))
        if first := next(prices, None):
            return PriceSeries(_carried(chain([first], prices), method.every, last), files.notes())
        # There is no price at all, and the checks in `_span` may be able to say why.
        slowdown = None
    except (UnsuitedError, OSError) as error:
        slowdown = f"the data was read whole, which takes more time and memory, {_because(error)}"

    dataset = _read(paths, read_options)
    _, last = _span(rulebook, dataset)
    try:
        if _redenominations(dataset):
            raise UnsuitedError("the data has redenominations; leave out any that do not matter")
        blocks = frame_sums(dataset.trades, method.every, progress)
        prices, _ = stack.enter_context(median_prices(method, blocks))
        rows = _carried(prices, method.every, last)
    except (UnsuitedError, OSError) as error:
        slowdown = f"the trades were priced one by one, which is much slower, {_because(error)}"
        rows = engine_rows(rulebook, dataset, progress)
    is_large = len(dataset.trades) >= MANY_TRADES
    return PriceSeries(rows, dataset.notes, slowdown if is_large else None)


def _because(error: UnsuitedError | OSError) -> str:
    if isinstance(error, OSError):
        # An input file that cannot be read has been refused before this is shown.
        return f"because of a system error ({error}); check that the temporary folder has room"
    return f"because {error}"


def _read(paths: Sequence[Path], options: ReadOptions) -> "Dataset":
    from truemark.readers.reader import read_dataset

    return read_dataset(paths, options)


def engine_rows(
    rulebook: Rulebook, dataset: "Dataset", progress: Progress = lambda _: None
) -> Iterator[Row]:
    """The series from the engine's pricing stage. Bad input is refused at the call."""
    first, last = _span(rulebook, dataset)
    prices = _engine_prices(rulebook, dataset, first, last, progress)
    if not rulebook.price.has_venues:
        return ((*price, False) for price in prices)
    return _carried(prices, rulebook.schedule.tick or DAY, last)


def _span(rulebook: Rulebook, dataset: "Dataset") -> tuple[int, int]:
    """An instant before the first window's end, and the last window's end, if there is a series."""
    from truemark.replay.scope import check_priced

    method, every = rulebook.price, rulebook.schedule.tick or DAY
    check_priced("prices", method, dataset)
    times = getattr(dataset, method.feed)["time"]
    if not 1980 < to_datetime(times[0]).year < 2190:
        raise InputError("the data starts before 1981 or after 2189; check its times")
    # A trade at the very end of a window belongs to the next.
    return times[0] - every, ceil_to(times[-1] + int(method.feed is Feed.TRADES), every)


def _redenominations(dataset: "Dataset") -> list[Directive]:
    return [each for each in dataset.directives if each.event is Event.REDENOMINATION]


def _engine_prices(
    rulebook: Rulebook, dataset: "Dataset", first: int, last: int, progress: Progress
) -> Iterator[Price]:
    from truemark.engine.log import SOURCE, Body, RulebookVersion, numbered
    from truemark.engine.pricing.stage import Pricing
    from truemark.replay.log import ORIGIN, paced

    rulebook = msgspec.structs.replace(rulebook, launch=to_datetime(first))
    steps = grid(first, last, max(1000 * (rulebook.schedule.tick or 0), 6 * HOUR))
    bodies = chain[Body](
        [ORIGIN, RulebookVersion(to_json(rulebook))],
        _redenominations(dataset),
        paced(dataset, steps, last, ticks=True),
        [Clock(last + rulebook.price.grace, ticks=True, final=True)],
    )
    pricing = Pricing()
    for position, entry in enumerate(numbered(SOURCE, bodies), 1):
        if stamp := pricing.read(position, entry):
            for series in pricing.advance(stamp).series:
                yield from ((each.time, each.asset, each.price) for each in series.each_point())
            progress(min((stamp.clock.time - first) / (last - first), 1))


def _carried(prices: Iterator[Price], every: int, last: int) -> Iterator[Row]:
    """From an asset's first price on, a window without one repeats the price before."""
    standing: dict[str, Price] = {}
    coming = next(prices, None)
    for end in range(coming[0], last + 1, every) if coming else ():
        known = len(standing)
        while coming is not None and coming[0] <= end:
            standing[coming[1]] = coming
            coming = next(prices, None)
        if len(standing) > known:
            standing = dict(sorted(standing.items()))
        yield from [(end, asset, price, time != end) for time, asset, price in standing.values()]
