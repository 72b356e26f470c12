"""Findings in a price's workings: gross errors, deviations, jumps and too few venues."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from msgspec import Struct, field

from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.price_methods.base import counted, median
from truemark.engine.price_series import Series
from truemark.engine.results import Point, Unpriced
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.checks import Checks, change, number
from truemark_oversight.surveillance.episodes import MEMORY
from truemark_oversight.surveillance.scorecards import Scores

# With fewer, nothing says which venue is the odd one.
_QUORUM = 3
# Prices further apart than this make no jump.
_JUMP_REACH = 5 * MINUTE
# These are not a venue's present price.
_OUTDATED = ("quote too old", "no weight")


class _Part(Struct):
    time: int
    price: Decimal
    away_since: int | None = None


class _Market(Struct):
    time: int = 0
    venues: dict[str, _Part] = field(default_factory=dict)
    few_since: int | None = None


class PriceState(Struct):
    # By series and asset.
    markets: dict[str, _Market] = field(default_factory=dict)


def window_of(series: Series) -> int:
    """How much time one price stands for."""
    method = series.method
    return method.look_back if method.is_windowed else 0


@dataclass
class PriceChecks(Checks):
    """Finds venues that stray from the others or jump alone, and prices with too few venues."""

    _state: PriceState
    _scores: Scores

    def check(self, series: Series, point: Point, *, is_member: bool) -> None:
        witness = f"{series.id} {point.asset}"
        market = self._state.markets.setdefault(witness, _Market())
        # A new index is given prices that were seen already.
        if point.time <= market.time:
            return
        market.time = point.time
        prices = {
            each.venue: each.price
            for each in point.venues
            if each.price and each.left_out not in _OUTDATED
        }
        for venue, price in prices.items():
            part = market.venues.setdefault(venue, _Part(point.time, price))
            self._check_jump(series, point, venue, part, prices)
            part.time, part.price = point.time, price
        if len(prices) >= _QUORUM:
            self._check_deviations(series, point, witness, prices)
        self._check_count(series, point, witness, is_member=is_member)

    def check_gross_errors(self, series: Series, window: Point | Unpriced) -> None:
        """The engine has applied the rule, so this only reports."""
        witness, time = f"{series.id} {window.asset}", window.time
        for part in window.venues:
            if not part.gross_errors:
                self._episodes.clear("gross_error", part.venue, witness, time)
                continue
            first, pair = part.gross_errors[0], _pair(series, window)
            summary = f"{pair} at {number(first.price)}, against {number(first.reference)}"
            rows = [
                [rfc3339(e.time), number(e.price), number(e.reference), e.trade_id]
                for e in part.gross_errors
            ]
            header = ["time", "price", "reference", "trade id"]
            notes = [f"In this window: {part.gross_error_count:,}"]
            evidence = Exhibit(f"Gross errors in {pair}", header, rows, notes)
            if series.method.has_venues:
                summary = f"{part.venue} had {summary}, which was left out"
                self._episodes.show("gross_error", part.venue, witness, time, summary, evidence)
            else:
                summary = f"the vendor had {summary} before, and it was used"
                self._episodes.flash(
                    "gross_error", f"{window.asset} price", time, summary, evidence
                )

    def forget(self, clock: int) -> None:
        for key, market in list(self._state.markets.items()):
            market.venues = {v: p for v, p in market.venues.items() if clock - p.time <= MEMORY}
            if not market.venues:
                del self._state.markets[key]

    def _check_jump(
        self, series: Series, point: Point, venue: str, last: _Part, prices: Mapping[str, Decimal]
    ) -> None:
        """Another venue confirms it by standing at least half of the way to the new price."""
        price, limit = prices[venue], self._limits.watch_jump
        if point.time - last.time > _JUMP_REACH or abs(price / last.price - 1) <= limit:
            return
        old = last.price / self._coins_per_old(point.asset, last.time, point.time)
        others = [each for name, each in prices.items() if name != venue]
        if (
            abs(price / old - 1) > limit
            and others
            and all(2 * (other - old) / (price - old) < 1 for other in others)
            and not self._episodes.is_ongoing("venue_deviation", venue)
        ):
            summary = (
                f"{venue}'s {_pair(series, point)} jumped {change(old, price)}, from "
                f"{number(old)} to {number(price)}, and no other venue followed"
            )
            evidence = venues_exhibit(series, point)
            self._episodes.flash("unconfirmed_jump", venue, point.time, summary, evidence)

    def _check_deviations(
        self, series: Series, point: Point, witness: str, prices: Mapping[str, Decimal]
    ) -> None:
        middle, limit = median(list(prices.values())), self._limits.watch_deviation
        for venue, price in prices.items():
            part, distance = self._state.markets[witness].venues[venue], abs(price / middle - 1)
            self._scores.add_deviation(venue, point.time, distance)
            if distance <= limit:
                part.away_since = None
                # One that hovers around the limit has not come back.
                if 2 * distance <= limit:
                    self._episodes.clear("venue_deviation", venue, witness, point.time)
                continue
            part.away_since = part.away_since or point.time
            if self._has_lasted(series, part.away_since, point.time):
                summary = (
                    f"{venue}'s {_pair(series, point)} is {change(middle, price)} from the "
                    f"median of {len(prices)} venues"
                )
                evidence = venues_exhibit(series, point, middle)
                self._episodes.show(
                    "venue_deviation", venue, witness, point.time, summary, evidence
                )

    def _check_count(self, series: Series, point: Point, witness: str, *, is_member: bool) -> None:
        market, roster = self._state.markets[witness], series.method.roster(point.time)
        count, least = len(counted(point.venues)), self._limits.watch_min_venues
        if not is_member or count >= (least if roster is None else min(least, len(roster))):
            market.few_since = None
            self._episodes.clear("too_few_venues", point.asset, witness, point.time)
            return
        market.few_since = market.few_since or point.time
        if self._has_lasted(series, market.few_since, point.time):
            summary = f"{_pair(series, point)} rests on {count} venue{'s' if count > 1 else ''}"
            evidence = venues_exhibit(series, point)
            self._episodes.show(
                "too_few_venues", point.asset, witness, point.time, summary, evidence
            )

    def _has_lasted(self, series: Series, since: int, now: int) -> bool:
        return now - since + window_of(series) >= self._limits.lasting


def venues_exhibit(series: Series, point: Point, middle: Decimal | None = None) -> Exhibit:
    base = middle or point.price
    rows = [
        [
            each.venue,
            number(each.price) if each.price else "",
            change(base, each.price) if each.price else "",
            "" if each.weight is None else number(each.weight),
            each.left_out,
        ]
        for each in point.venues
    ]
    notes = [f"Composite: {number(point.price)}"]
    return Exhibit(
        f"{_pair(series, point)} by {series.method.name} at {rfc3339(point.time)}",
        ["venue", "price", "from median" if middle else "from composite", "weight", "left out"],
        rows,
        [*notes, f"Median of the venues: {number(middle)}"] if middle else notes,
    )


def _pair(series: Series, point: Point | Unpriced) -> str:
    return f"{point.asset}/{series.method.quote}"
