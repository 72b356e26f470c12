"""How far corrections reach: from which checkpoint on, and into which assets' prices."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.inputs import Field, Quotes, Trades
from truemark.engine.instants import DAY, EARLIEST, LATEST
from truemark.engine.log import Corrections, Restatement
from truemark.engine.price_methods.base import MAX_GRACE
from truemark.engine.pricing.stage import ID_MEMORY

# No price looks further back than a day, and a day's turnover is reported when the day ends.
_AFTERMATH = DAY + MAX_GRACE


class _Span(NamedTuple):
    """A time in which a correction can change a tick, and the asset whose price it changes."""

    first: int
    last: int
    asset: str = ""
    changes_feeds: bool = False
    is_directive: bool = False


class Reach:
    """What some corrections can change directly. What follows from that shows in the state."""

    def __init__(self, corrections: Iterable[Corrections]) -> None:
        self._spans = [span for fixes in corrections for span in _spans(fixes)]

    def touches(self, after: int, until: int) -> bool:
        """Whether a tick can change between two clocks, even where the state is as it was."""
        return any(self._within(after, until))

    def assets(self, after: int, until: int, *, has_ticks: bool) -> set[str] | None:
        """Those that have to be priced again between two clocks. None is all of them.

        Without ticks, only some instants were priced, and a directive can need others.
        """
        spans = list(self._within(after, until))
        if any(each.changes_feeds or (each.is_directive and not has_ticks) for each in spans):
            return None
        return {each.asset for each in spans} - {""}

    def _within(self, after: int, until: int) -> Iterator[_Span]:
        return (
            each
            for each in self._spans
            if each.first - ID_MEMORY <= until and after - MAX_GRACE <= each.last
        )


def starting_point(
    draft: Restatement,
    earlier: Sequence[tuple[int, Restatement]],
    logged_at: Callable[[Directive], int],
    checkpoint_before: Callable[[int], int],
) -> int:
    """The position of the last checkpoint whose state the correction and its like leave as it is.

    A checkpoint holds the state that was, so one that lies between an earlier error and that
    error's restatement will not do. `earlier` has each restatement with its position.
    """

    def first_change(restatement: Restatement) -> int:
        fixes = restatement.corrections
        times = [each.time for each in fixes.directives]
        times += (min(each.time, logged_at(each)) for each in fixes.retracted)
        for part in (fixes.market, fixes.fx, fixes.trades, fixes.quotes, fixes.removed):
            times += (min(rows.times) for rows in part if rows.times)
        return min(times, default=LATEST) - ID_MEMORY

    time = first_change(draft)
    # One that published only a range again has left the rest to those after it.
    for _, each in reversed(earlier):
        if (each.since, each.until) == (EARLIEST, LATEST):
            break
        time = min(time, first_change(each))
    for position, each in reversed(earlier):
        # Pricing goes on with the trades and quotes as they were logged, until they are too old.
        priced = (span.last for span in _spans(each.corrections) if span.asset)
        if position > checkpoint_before(time) or time - DAY <= max(priced, default=EARLIEST):
            time = min(time, first_change(each))
    return checkpoint_before(time)


def _spans(fixes: Corrections) -> Iterator[_Span]:
    markets: list[Trades | Quotes] = [*fixes.trades, *fixes.quotes, *fixes.removed]
    for rows in markets:
        if rows.times:
            yield _Span(min(rows.times), max(rows.times) + _AFTERMATH, rows.base)
    for values in fixes.market:
        if values.times:
            asset = values.asset if values.field is Field.PRICE else ""
            yield _Span(min(values.times), max(values.times), asset)
    yield from (_Span(min(rates.times), max(rates.times)) for rates in fixes.fx if rates.times)
    for each in (*fixes.directives, *fixes.retracted):
        if each.event.has(Trait.CHANGES_FEEDS):
            yield _Span(each.time, each.time, changes_feeds=True)
        else:
            # It acts at the next tick, and a freeze repeats the one before.
            asset = each.asset if each.event is Event.REDENOMINATION else ""
            yield _Span(each.time - DAY, each.time + _AFTERMATH, asset, is_directive=True)
