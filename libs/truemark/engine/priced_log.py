"""A stretch of the log with its prices in place of its trades and quotes.

Selection and calculation give the same results from it as from the log, in a small part of the
time. That is because most clock entries are left out, and their price frames are joined.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.clock import Clock
from truemark.engine.inputs import QuoteBatch, TradeBatch
from truemark.engine.instants import LATEST
from truemark.engine.log import Body
from truemark.engine.pipeline import Frames
from truemark.engine.results import Action, Point, PriceFrame, SeriesPoints, Track

_IN_ORDER = attrgetter("time", "asset")


class PricedEntry(Struct, frozen=True):
    """An entry that counted. A clock entry has all prices since the one before it here."""

    position: int
    body: Body
    prices: PriceFrame | None = None


class PricedLogWriter:
    """Give `add` each entry that counts, with the engine's answer to it, and then call `finish`."""

    def __init__(self) -> None:
        self._entries: list[PricedEntry] = []
        self._open: list[PriceFrame] = []
        self._closes = {LATEST}
        self.points = 0

    def add(self, position: int, body: Body, frames: Frames | None) -> None:
        if isinstance(body, TradeBatch | QuoteBatch):
            return
        if frames is None:
            # It counts from its place in the log, so the clock entry before it stays.
            self._close()
            self._entries.append(PricedEntry(position, body))
            return
        prices = replace(frames.prices, tallies=[], activity=[])
        self._closes.update(level.time for level in frames.levels.levels if level.is_close)
        self.points += sum(len(series.points) for series in prices.series)
        is_alone = not isinstance(body, Clock) or _is_eventful(frames)
        if is_alone or (self._open and _kind(self._open[-1]) != _kind(prices)):
            self._close()
        if is_alone:
            self._entries.append(PricedEntry(position, body, prices))
        else:
            self._open.append(prices)

    def finish(self) -> list[PricedEntry]:
        """Only the prices that stand at a close or at the end, or are guarded, keep workings."""
        self._close()
        lists = [s for each in self._entries if each.prices for s in each.prices.series]
        by_market = defaultdict[tuple[str, str], list[int]](list)
        for series in lists:
            for point in series.points:
                by_market[series.series, point.asset].append(point.time)
        shown = set[tuple[str, str, int]]()
        for market, times in by_market.items():
            times.sort()
            places = (bisect_right(times, close) for close in self._closes)
            shown.update((*market, times[place - 1]) for place in places if place)

        def bare(series: SeriesPoints) -> SeriesPoints:
            points = [
                each
                if each.is_guarded or (series.series, each.asset, each.time) in shown
                else Point(each.asset, each.time, each.price, each.observed)
                for each in series.points
            ]
            return replace(series, points=points)

        return [
            replace(each, prices=replace(each.prices, series=list(map(bare, each.prices.series))))
            if each.prices
            else each
            for each in self._entries
        ]

    def _close(self) -> None:
        if self._open:
            prices, self._open = joined(self._open), []
            self._entries.append(PricedEntry(prices.stamp.position, prices.stamp.clock, prices))


def extent(entries: Sequence[PricedEntry]) -> tuple[int, bool]:
    """The clock at which a stretch ends, and whether it has the prices of all its ticks."""
    clocks = [each.body for each in entries if isinstance(each.body, Clock)]
    return clocks[-1].time, all(each.ticks for each in clocks)


def joined(frames: Sequence[PriceFrame]) -> PriceFrame:
    """The frames of clock entries in a row, or of different assets, as one."""
    if len(frames) == 1:
        return frames[0]
    parts = defaultdict[str, list[SeriesPoints]](list)
    for series in chain.from_iterable(frame.series for frame in frames):
        parts[series.series].append(series)
    first = frames[0].stamp
    return PriceFrame(
        replace(frames[-1].stamp, previous=first.previous, since=first.since),
        [
            SeriesPoints(
                name,
                each[-1].watermark,
                sorted((point for part in each for point in part.points), key=_IN_ORDER),
                _joined_tracks(track for part in each for track in part.tracks),
                sorted((window for part in each for window in part.unpriced), key=_IN_ORDER),
            )
            for name, each in parts.items()
        ],
        [each for frame in frames for each in frame.turnover],
        [each for frame in frames for each in frame.first_trades],
        [],
    )


def _joined_tracks(tracks: Iterable[Track]) -> list[Track]:
    by_asset = defaultdict[str, list[Track]](list)
    for track in tracks:
        by_asset[track.asset].append(track)
    return [
        Track(
            asset,
            [time for each in parts for time in each.times],
            [price for each in parts for price in each.prices],
            [time for each in parts for time in each.observed or each.times],
            [jump for each in parts for jump in each.jumps],
        )
        for asset, parts in sorted(by_asset.items())
    ]


def _is_eventful(frames: Frames) -> bool:
    """Such a frame stays as it is, so that all but ticks come out at their own clock entries."""
    prices, levels = frames.prices, frames.levels
    return bool(
        prices.turnover
        or prices.first_trades
        or levels.reviews
        or levels.pro_formas
        or levels.notices
        or any(each.action is not Action.REWEIGHT for each in frames.selection.instructions)
    )


def _kind(frame: PriceFrame) -> tuple[bool, int]:
    return frame.stamp.clock.ticks, frame.stamp.clock.engine_version
