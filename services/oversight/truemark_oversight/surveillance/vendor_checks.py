"""Findings in the market data: supplies that jump, and sources that disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby

from msgspec import Struct, field

from truemark.engine.inputs import AssetSet, Emission, Field, Observations
from truemark.engine.instants import DAY, HOUR, MINUTE, rfc3339
from truemark.engine.price_series import Series
from truemark.engine.results import Point
from truemark.engine.selection.emission import issued_by
from truemark.engine.selection.supply import SOURCES
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.checks import Checks, change, number
from truemark_oversight.surveillance.price_checks import venues_exhibit, window_of

_WATCHED = frozenset({Field.PRICE, Field.FREE_FLOAT, *SOURCES})
# Figures further apart in time than these are not compared.
_PRICE_REACH = 2 * MINUTE
_SUPPLY_REACH = 12 * HOUR


class _Row(Struct, frozen=True, order=True, array_like=True):
    time: int
    asset: str
    field: Field
    value: Decimal


class _Asset(Struct):
    last: dict[Field, _Row] = field(default_factory=dict)
    # Up to a day old, so that a jump in many small steps shows too.
    earlier: dict[Field, _Row] = field(default_factory=dict)
    # By series: since when the vendor's price has been away from it.
    apart_since: dict[str, int] = field(default_factory=dict)


class VendorState(Struct):
    assets: dict[str, _Asset] = field(default_factory=dict)
    emissions: dict[str, Emission] = field(default_factory=dict)
    # Rows that the clock has not come to, latest first once a frame has begun.
    pending: list[_Row] = field(default_factory=list)


@dataclass
class VendorChecks(Checks):
    """Finds supplies that jump, and sources of a price or a supply that disagree."""

    _state: VendorState
    _start: int = 0

    def take_register(self, register: AssetSet) -> None:
        self._state.emissions = {a.id: a.emission for a in register.assets if a.emission}

    def take(self, rows: Observations) -> None:
        if rows.field not in _WATCHED:
            return
        values = rows.values
        if rows.field is Field.BLOCK_HEIGHT:
            if (emission := self._state.emissions.get(rows.asset)) is None:
                return
            values = [issued_by(emission, int(height)) for height in values]
        self._state.pending += (
            _Row(time, rows.asset, rows.field, value)
            for time, value in zip(rows.times, values, strict=True)
            if value > 0
        )

    def begin_frame(self, clock: int, start: int) -> None:
        """Supplies from before `start` are history, and open no case."""
        rows = (row for row in self._state.pending if row.time <= clock + HOUR)
        self._state.pending, self._start = sorted(rows, reverse=True), start

    def catch_up(self, until: int) -> None:
        pending, due = self._state.pending, []
        while pending and pending[-1].time <= until:
            due.append(pending.pop())
        for (time, name), rows in groupby(due, key=lambda row: (row.time, row.asset)):
            asset, has_supply = self._state.assets.setdefault(name, _Asset()), False
            for row in rows:
                last = asset.last.get(row.field)
                if last and last.time >= time:
                    continue
                asset.last[row.field] = row
                has_supply |= row.field in SOURCES
                if last and row.field is not Field.PRICE:
                    self._check_jump(asset, last, row)
            if has_supply and time >= self._start:
                self._compare_supplies(name, asset, time)

    def compare_price(self, series: Series, point: Point) -> None:
        """A price over a long window, such as a fixing, says little about one instant."""
        asset = self._state.assets.get(point.asset)
        if asset is None or series.method.quote != "USD" or window_of(series) > _PRICE_REACH:
            return
        row = asset.last.get(Field.PRICE)
        if row is None or abs(point.time - row.time) > _PRICE_REACH:
            return
        subject = f"{point.asset} price"
        price = row.value / self._coins_per_old(point.asset, row.time, point.time)
        if abs(price / point.price - 1) <= self._limits.watch_vendor_gap:
            asset.apart_since.pop(series.id, None)
            self._episodes.clear("vendors_disagree", subject, series.id, point.time)
        elif point.time - asset.apart_since.setdefault(series.id, point.time) >= (
            self._limits.lasting
        ):
            self._episodes.show(
                "vendors_disagree",
                subject,
                series.id,
                point.time,
                f"the vendor's price of {point.asset} is {change(point.price, price)} from the "
                "venues' composite",
                _exhibit(f"The vendor's {subject}", [row]),
                venues_exhibit(series, point),
            )

    def _check_jump(self, asset: _Asset, last: _Row, row: _Row) -> None:
        earlier = asset.earlier.get(row.field)
        if earlier is None or row.time - earlier.time > DAY:
            earlier = asset.earlier[row.field] = last
        if row.time < self._start:
            return
        for old in (last, earlier):
            coins = self._coins(old, row.time)
            if _apart(coins, row.value) > self._limits.watch_supply_jump:
                summary = (
                    f"{row.asset}'s {row.field} jumped {change(coins, row.value)}, "
                    f"from {number(coins)} to {number(row.value)}"
                )
                evidence = _exhibit(f"The supply of {row.asset}", [old, row])
                self._episodes.show(
                    "supply_jump", row.asset, row.field.value, row.time, summary, evidence
                )
                return
        self._episodes.clear("supply_jump", row.asset, row.field.value, row.time)

    def _compare_supplies(self, name: str, asset: _Asset, time: int) -> None:
        found = (asset.last.get(source) for source in SOURCES)
        rows = [row for row in found if row and abs(time - row.time) <= _SUPPLY_REACH]
        if len(rows) < 2:
            return
        coins = sorted((self._coins(row, time), row.field) for row in rows)
        (low, lowest), (high, highest), subject = coins[0], coins[-1], f"{name} supply"
        if _apart(low, high) <= self._limits.watch_vendor_gap:
            self._episodes.clear("vendors_disagree", subject, "sources", time)
        else:
            summary = f"{name}'s {highest} is {change(low, high)} from its {lowest}"
            evidence = _exhibit(f"The supply of {name}", rows)
            self._episodes.show("vendors_disagree", subject, "sources", time, summary, evidence)

    def _coins(self, row: _Row, at: int) -> Decimal:
        return row.value * self._coins_per_old(row.asset, row.time, at)


def _apart(one: Decimal, other: Decimal) -> Decimal:
    """A fall counts like the rise that would undo it, as in the engine's check of supplies."""
    return max(one, other) / min(one, other) - 1


def _exhibit(title: str, rows: Sequence[_Row]) -> Exhibit:
    cells = [[rfc3339(row.time), row.field.value, number(row.value)] for row in rows]
    return Exhibit(title, ["time", "source", "value"], cells)
