"""Market and reference data as selection reads it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import copy
from decimal import Decimal
from operator import attrgetter

from msgspec import Struct, field

from truemark.engine.decimals import ZERO
from truemark.engine.directives import Directive, Event
from truemark.engine.inputs import Asset, Field, Observations, Tag
from truemark.engine.instants import DAY, LATEST, floor_to
from truemark.engine.results import FirstTrade, Turnover
from truemark.engine.rulebook.basket import MAX_TRAILING_DAYS
from truemark.engine.selection.supply_jumps import GUARDED_FIELDS, Jump, jumps_in
from truemark.engine.step_series import DailySamples, Observation, StepSeries

_MEMORY = (MAX_TRAILING_DAYS + 2) * DAY


class AssetHistory(Struct):
    """One asset's market data and traded volume, as far back as a review can look."""

    first_seen: int = LATEST
    fields: dict[Field, StepSeries] = field(default_factory=dict)
    # By the midnight that ends a UTC day: coins per venue, and each market's first trade.
    turnover: dict[int, dict[str, Decimal]] = field(default_factory=dict)
    first_trades: dict[int, list[FirstTrade]] = field(default_factory=dict)
    jumps: dict[Field, list[Jump]] = field(default_factory=dict)

    def add(self, rows: Observations, *, corrects: bool = False) -> list[Jump]:
        """Returns the jumps in a supply that the rows bring."""
        if not rows.times:
            return []
        series = self.fields.setdefault(rows.field, StepSeries())
        series.merge(rows.times, rows.values, corrects=corrects)
        self.first_seen = min(self.first_seen, series.times[0])
        if rows.field not in GUARDED_FIELDS:
            return []
        first, last = min(rows.times), max(rows.times)
        found = list(jumps_in(series, first, last))
        if found or rows.field in self.jumps:
            known = self.jumps.get(rows.field, [])
            apart = [each for each in known if each.time < first or last < each.before[0]]
            self.jumps[rows.field] = sorted(apart + found, key=attrgetter("time"))
        return found

    def add_turnover(self, turnover: Turnover) -> None:
        venues = self.turnover.setdefault(turnover.midnight, {})
        venues[turnover.venue] = venues.get(turnover.venue, ZERO) + turnover.coins

    def add_first_trade(self, trade: FirstTrade) -> None:
        self.first_seen = min(self.first_seen, trade.time)
        self.first_trades.setdefault(floor_to(trade.time, DAY) + DAY, []).append(trade)

    def at(self, name: Field, instant: int) -> Observation | None:
        return series.at(instant) if (series := self.fields.get(name)) else None

    def daily(self, name: Field, midnights: list[int]) -> DailySamples:
        return series.daily(midnights) if (series := self.fields.get(name)) else DailySamples()

    def traded(self, days: int, at: int) -> Iterable[FirstTrade]:
        """The markets that traded in the last whole days, and since then."""
        today = floor_to(at, DAY) + DAY
        for midnight in range(today - days * DAY, today + 1, DAY):
            yield from (trade for trade in self.first_trades.get(midnight, ()) if trade.time < at)

    def forget(self, after: int, until: int) -> None:
        """Up to `until`, only trailing statistics still look back, and they sample daily."""
        for series in self.fields.values():
            series.thin(after, until)
            series.forget_before(until - _MEMORY)
        for jumps in self.jumps.values():
            jumps[:] = [each for each in jumps if each.time > until - _MEMORY]
        self.turnover = {day: v for day, v in self.turnover.items() if day > until - _MEMORY}
        self.first_trades = {
            day: trades for day, trades in self.first_trades.items() if day > until - _MEMORY
        }


class ReferenceData:
    """Every asset's history, the register and the tags."""

    def __init__(self) -> None:
        self.histories: dict[str, AssetHistory] = {}
        self.register: dict[str, Asset] = {}
        self._tags: list[Tag] = []
        # The supplies that one index's guard holds, each with the instant whose coins it is in.
        self.held: Mapping[str, Observation] = {}

    def holding(self, held: Mapping[str, Observation]) -> "ReferenceData":
        """The same data, as one index sees it."""
        view = copy(self)
        view.held = held
        return view

    def set_register(self, assets: list[Asset]) -> None:
        self.register = {asset.id: asset for asset in assets}

    def set_tags(self, tags: list[Tag]) -> None:
        self._tags = tags

    def history(self, asset: str) -> AssetHistory:
        return self.histories.get(asset) or AssetHistory()

    def known_at(self, instant: int) -> list[str]:
        return sorted(
            asset for asset, history in self.histories.items() if history.first_seen <= instant
        )

    def tagged(self, at: int, directives: Iterable[Directive] = ()) -> defaultdict[str, set[str]]:
        """The assets under each tag, after the directives that changed any."""
        assets = defaultdict(set)
        for tag in self._tags:
            if (tag.since is None or tag.since <= at) and (tag.until is None or at < tag.until):
                assets[tag.tag].add(tag.asset)
        for directive in directives:
            if directive.event is Event.TAG:
                assets[directive.tag].add(directive.asset)
            elif directive.event is Event.UNTAG:
                assets[directive.tag].discard(directive.asset)
        return assets

    def born(self, asset: str) -> int:
        """The first observation, or the register's creation date where that is earlier."""
        entry = self.register.get(asset)
        created = LATEST if entry is None or entry.created is None else entry.created
        return min(created, self.history(asset).first_seen)
