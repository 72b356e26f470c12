"""Small input logs for the engine: rulebooks, entries, and what comes of playing them."""

from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from math import floor

import msgspec

from truemark.engine import pipeline
from truemark.engine.clock import Clock, Mode
from truemark.engine.directives import Directive, Event
from truemark.engine.inputs import (
    Field,
    FxBatch,
    FxSource,
    MarketBatch,
    Observations,
    QuoteBatch,
    Quotes,
    Rates,
    Tag,
    TagSet,
    TradeBatch,
    Trades,
)
from truemark.engine.instants import from_datetime
from truemark.engine.log import Origin, Progress, Restatement, RulebookVersion, numbered
from truemark.engine.rulebook import from_tables, to_json
from truemark.rulebooks import load_rulebook
from truemark.rulebooks.loader import KIND_KEYS

VENDOR = {"method": "vendor"}
NO_GUARDS = {"gross_error_factor": 10**20}


def at(time):
    """Nanoseconds, from themselves or from a UTC time such as `2024-01-31 16:00`."""
    if isinstance(time, int):
        return time
    return from_datetime(datetime.fromisoformat(time).replace(tzinfo=UTC))


def cents(value):
    """An exact number to two places, halves up, without the engine's own rounding."""
    return Decimal(floor(Fraction(value) * 100 + Fraction(1, 2))) / 100


def book(built_in, start, **changes):
    """A built-in rulebook with changes. `eligibility`, and a table that names its kind, replace."""
    tables = msgspec.json.decode(to_json(load_rulebook(built_in)))
    for key, value in changes.items():
        adds = isinstance(value, dict) and key != "eligibility" and not value.keys() & {*KIND_KEYS}
        tables[key] = (tables[key] or {}) | value if adds else value
    tables["level"]["base_date"] = start
    return from_tables(tables)


def top(count):
    """A selection table with no buffer."""
    return {"count": count, "rank_by": "circulating", "top": None, "incumbents_to": None}


def observed(field, time, **values):
    return MarketBatch(
        [
            Observations(asset, Field(field), [at(time)], [Decimal(value)])
            for asset, value in values.items()
        ]
    )


def prices(time, **values):
    return observed("price", time, **values)


def supplies(time, **values):
    return observed("supply", time, **values)


def listed(time, **pairs):
    """Each asset's price and supply."""
    price = prices(time, **{asset: pair[0] for asset, pair in pairs.items()})
    supply = supplies(time, **{asset: pair[1] for asset, pair in pairs.items()})
    return MarketBatch(price.series + supply.series)


def trade(time, price, size=1, venue="kraken", trade_id="", base="BTC", quote="USD"):
    columns = [at(time)], [Decimal(price)], [Decimal(size)], [trade_id]
    return TradeBatch([Trades(venue, base, quote, *columns)])


def quote(time, bid, ask, venue="kraken", base="BTC"):
    return QuoteBatch([Quotes(venue, base, "USD", [at(time)], [Decimal(bid)], [Decimal(ask)])])


def rate(time, pair, value, source="ecb"):
    return FxBatch([Rates(*pair.split("/"), FxSource(source), [at(time)], [Decimal(value)])])


def tags(**assets_by_tag):
    return TagSet([Tag(asset, tag) for tag, assets in assets_by_tag.items() for asset in assets])


def event(kind, time, asset="", new_asset="", **fields):
    numbers = {key: Decimal(fields[key]) for key in ("ratio", "weight", "amount") if key in fields}
    return Directive(Event(kind), at(time), asset=asset, new_asset=new_asset, **fields | numbers)


def clock(time, ticks=False):
    return Clock(at(time), ticks)


def adopt(rulebook):
    return RulebookVersion(to_json(rulebook))


def entries(bodies, mode=Mode.REPLAY):
    return list(numbered("test", [Origin("test", mode, 0, ""), *bodies]))


def restatements_in(entries):
    """Those that counted, of entries with their positions."""
    progress, found = Progress(), []
    for position, entry in entries:
        if progress.admit(position, entry) and isinstance(entry.body, Clock | Restatement):
            progress.advance(entry.body)
            found += [entry.body] if isinstance(entry.body, Restatement) else []
    return found


def play(rulebook, bodies, until, ticks=False, mode=Mode.REPLAY):
    """The bodies in the order given, and then a clock that completes `until`."""
    last = Clock(at(until) + rulebook.price.grace, ticks)
    return Outcome(pipeline.run(entries([adopt(rulebook), *bodies, last], mode)))


class Outcome:
    """All frames of a run, joined."""

    def __init__(self, frames):
        frames = list(frames)
        self.levels = [level for frame in frames for level in frame.levels.levels]
        self.closes = [level for level in self.levels if level.is_close]
        self.compositions = [each for frame in frames for each in frame.levels.compositions]
        self.notices = [notice for frame in frames for notice in frame.levels.notices]
        self.reviews = [review for frame in frames for review in frame.levels.reviews]
        self.pro_formas = [each for frame in frames for each in frame.levels.pro_formas]
        self.points = [p for frame in frames for s in frame.prices.series for p in s.each_point()]
        self.omitted = [
            (tally.omission, tally.count) for frame in frames for tally in frame.prices.tallies
        ]

    def on(self, time):
        (level,) = (level for level in self.levels if level.time == at(time))
        return level

    @property
    def values(self):
        return [close.level for close in self.closes]

    @property
    def statuses(self):
        return [close.status for close in self.closes]

    @property
    def said(self):
        return "; ".join(notice.text for notice in self.notices)

    def units(self, place=-1):
        return {each.asset: each.units for each in self.compositions[place].constituents}

    def weights(self, place=-1):
        return {each.asset: each.weight for each in self.compositions[place].constituents}

    def refused(self, place=-1):
        """The ineligible assets of a review, with their reasons."""
        return {v.asset: v.reason for v in self.reviews[place].verdicts if v.rank is None}
