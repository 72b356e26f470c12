"""Random rulebooks with five days of data and directives, on a grid where things coincide."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from random import Random

import msgspec

from tests.support import logs
from tests.support.logs import at
from truemark.engine import pipeline
from truemark.engine.directives import Event
from truemark.engine.instants import DAY, HOUR, MINUTE, SECOND, Duration, rfc3339
from truemark.engine.log import RulebookVersion
from truemark.engine.price_methods import PRICE_METHODS
from truemark.engine.price_methods.base import Feed
from truemark.engine.rebalance_rules.random_window import commitment_to
from truemark.engine.rulebook import Rulebook, from_tables, to_json
from truemark.engine.weightings import WEIGHTINGS

ASSETS = "ABCDE"
VENUES = ("x", "y", "z")
FIRST, START, LAST = at("2024-01-29"), at("2024-01-30 12:00"), at("2024-02-03 12:00")
FORMULAS = ("divisor", "units", "chained", "fixing")
# From the engine's own tables, so that a new method or scheme is tried with no change here.
METHODS = tuple(PRICE_METHODS)

# Those that bear on a level.
_EVENTS = (
    *(Event.FORK, Event.AIRDROP, Event.DELETION, Event.REPLACEMENT, Event.ADDITION),
    *(Event.REDENOMINATION, Event.VENUES, Event.FREEZE, Event.UNFREEZE, Event.WITHHOLD),
    *(Event.ADJUSTMENT, Event.COMMITMENT, Event.REVEAL),
    *(Event.EXCLUDE_FEED, Event.RESTORE_FEED, Event.HOLD_SUPPLY, Event.RELEASE_SUPPLY),
    *(Event.OVERRIDE_PRICE, Event.RELEASE_PRICE, Event.ADMIT, Event.TAG, Event.UNTAG),
    *(Event.SUSPEND_REWEIGHTING, Event.RESUME_REWEIGHTING),
    *(Event.SUSPEND_RESTRUCTURING, Event.RESUME_RESTRUCTURING),
)
_POLICIES = ("ignore", "join", "best-branch", "best-branch-once", "reinvest")
_REBALANCES = (
    None,
    {"rule": "daily"},
    {"rule": "dates", "dates": ["01-31", "02-01"], "effect_after": 1},
    {"rule": "month-end", "review": 1},
)


@dataclass
class World:
    rulebooks: list[Rulebook]
    directives: list
    # Each batch with its time.
    data: list
    # Later versions of the first rulebook.
    versions: tuple = ()

    def entries(self, cuts=(), ticks=False, until=LAST):
        """Whatever is stamped at or before a clock entry comes ahead of it."""
        bodies = [*map(logs.adopt, self.rulebooks), *self.versions, *self.directives]
        edges = sorted({-1, *(cut for cut in cuts if cut < until), until + MINUTE})
        for after, cut in pairwise(edges):
            bodies += [batch for time, batch in self.data if after < time <= cut]
            bodies.append(logs.clock(cut, ticks))
        return logs.entries(bodies)

    def play(self, cuts=(), ticks=False, until=LAST):
        return logs.Outcome(pipeline.run(self.entries(cuts, ticks, until)))


class Dice(Random):
    """With `wild`, numbers run to the limits of what an input may be."""

    def __init__(self, seed, wild=False):
        super().__init__(seed)
        self.wild = wild

    def instant(self):
        step = self.choice([DAY, DAY, 3 * HOUR, HOUR, 5 * MINUTE])
        nudge = self.choice([0, 0, 0, -1, 1, -SECOND, SECOND, MINUTE, -20 * MINUTE])
        return START + self.randint(-DAY // step, 4 * DAY // step) * step + nudge

    def cuts(self, count):
        return [self.instant() for _ in range(count)]

    def number(self):
        if self.wild and self.random() < 0.4:
            return Decimal(self.randint(1, 9)).scaleb(self.choice([-30, -18, -9, 9, 20, 29]))
        return Decimal(self.randint(50, 200)) / 10

    def datum(self):
        return self.choice([0, -1]) if self.random() < 0.03 else self.number()

    def world(self, formula=None, method=None, events=_EVENTS):
        formula, method = formula or self.choice(FORMULAS), method or self.choice(METHODS)
        kinds = [self.choice(events) for _ in range(self.randint(0, 20))]
        directives = [self._directive(kind) for kind in kinds]
        first = self.rulebook(formula, method)
        later = range(2, self.choice([2, 2, 4]) if events is _EVENTS else 2)
        versions = tuple(self._successor(first, formula, number) for number in later)
        return World([first], directives, self._data(method), versions)

    def _successor(self, first, formula, version):
        """Other prices, fees and basket rules, as far as a later version may have them."""
        tick = first.schedule.tick and str(first.schedule.tick)
        price = self._price(first.price.name, tick) | {"grace": str(first.price.grace)}
        tables = msgspec.json.decode(to_json(first)) | {"version": version, "price": price}
        if formula != "fixing":
            basket = self._basket(formula, tick)
            tables |= {key: basket[key] for key in basket.keys() - {"level", "takeover"}}
            tables["level"] |= {key: "0.3" for key in tables["level"] if key.endswith("_fee")}
        return RulebookVersion(to_json(from_tables(tables)), self.instant())

    def rulebook(self, formula, method, ticker="T"):
        tick = "15m" if formula == "chained" else self.choice([None, "1h", "3h", "1d"])
        days = "every" if formula == "chained" else self.choice(["every", "business"])
        schedule = {"close": "12:00:00", "timezone": "UTC", "tick": tick, "days": days}
        if self.random() < 0.2:
            schedule["closed"] = [self.choice(["2024-01-30", "2024-02-01"])]
        tables = {
            "ticker": ticker,
            "currency": self.choice(["USD", "USD", "EUR"]),
            "schedule": schedule,
            "price": self._price(method, tick),
            "launch": rfc3339(START + 5 * HOUR) if self.random() < 0.15 else None,
        }
        if formula == "fixing":
            return logs.book("BRP-USD", "2024-01-30", level={"asset": "A"}, **tables)
        return logs.book("LYCI", "2024-01-30", **tables, **self._basket(formula, tick))

    def _price(self, method, tick):
        table = {"method": method, "grace": self.choice(["1s", "60s"])}
        kind = PRICE_METHODS[method]
        if kind.feed is Feed.MARKET:
            return table
        table |= {
            "venues": self.choice(["all", ["x", {"venue": "y", "until": "2024-02-01"}, "z"]]),
            "every": self.choice(["1h", "3h"]),
            "outlier_guard": self.choice([None, "0.3"]),
            "min_venues": self.choice([1, 1, 2]),
        }
        if method == "partitioned-median" and tick is None and self.random() < 0.5:
            table["every"] = None
        # The data is sparse, so the method's own durations are long.
        durations = {each.name for each in msgspec.structs.fields(kind) if each.type is Duration}
        return dict.fromkeys(durations - {"stale_after"}, "6h") | table

    def _basket(self, formula, tick):
        level = {
            "divisor": {"yearly_fee": "0.025", "divisor_places": self.choice([None, 6])},
            "units": {"trading_fee": "0.005", "unit_places": self.choice([None, 8])},
            "chained": {"yearly_fee": "0.0145"},
        }[formula]
        weightings = [
            {"scheme": "capitalisation", "supply": self.choice(["circulating", "free-float"])},
            {"scheme": "capitalisation", "cap": "0.4", "floor": "0.2", "factor_places": 18},
            {"scheme": "capitalisation", "mean_of_closes": 3},
            *({"scheme": name} for name in WEIGHTINGS if name != "by-rank"),
            {"scheme": "by-rank", "weights": ["0.5", "0.3", "0.2"]},
        ]
        window = {"rule": "random-window", "either_side": self.choice(["24h", "24h", "0s", "1h"])}
        criteria = [
            {},
            {"max_data_age": "1d"},
            {"exclude_tags": ["bad"]},
            {"daily_volume": {"days": 2, "above": 1}, "venue_count": {"days": 1, "at_least": 1}},
        ]
        return {
            "level": {"formula": formula} | level,
            "eligibility": self.choice(criteria),
            "selection": {"count": 3, "top": 2, "incumbents_to": 4},
            "weighting": weightings[0] if formula == "chained" else self.choice(weightings),
            "rebalance": self.choice([*_REBALANCES, *([window] * 3 if tick else [])]),
            "events": {
                "fork": self.choice(_POLICIES),
                "airdrop": self.choice(_POLICIES),
                "deletion": self.choice(["pro-rata", "next-ranked"]),
            },
            "guards": {"supply_jump": self.choice([None, "0.5"])},
            "takeover": self._takeover(formula) if self.random() < 0.2 else None,
        }

    def _takeover(self, formula):
        state = {
            "divisor": {"divisor": self.number()},
            "units": {},
            "chained": {"level": self.number(), "prices": {"A": self.number(), "B": 9}},
        }[formula]
        as_of = rfc3339(START - self.choice([0, 7]) * HOUR)
        return state | {"as_of": as_of, "units": {"A": self.number(), "B": self.number()}}

    def _directive(self, kind):
        asset, other = self.sample(ASSETS + "Z", 2)
        pair = {"asset": asset, "new_asset": other}
        fields = {
            Event.FORK: pair | {"ratio": self.number()},
            Event.AIRDROP: pair,
            Event.DELETION: {"asset": asset},
            Event.REPLACEMENT: pair,
            Event.ADDITION: {"ticker": "T", "asset": asset, "weight": "0.25"},
            Event.REDENOMINATION: {"asset": asset, "ratio": self.number()},
            Event.VENUES: {"venues": self.choice([["all"], ["x"], ["y", "z"], ["nowhere"]])},
            Event.ADJUSTMENT: {"ticker": "T", "amount": self.datum()},
            Event.EXCLUDE_FEED: {
                "venues": [self.choice(VENUES)],
                "asset": self.choice(["", asset]),
            },
            Event.RESTORE_FEED: {"venues": [self.choice(VENUES)]},
            Event.HOLD_SUPPLY: {"asset": asset, "amount": self.number()},
            Event.RELEASE_SUPPLY: {"asset": asset},
            Event.OVERRIDE_PRICE: {"asset": asset, "amount": self.number()},
            Event.RELEASE_PRICE: {"asset": asset},
            Event.ADMIT: {"ticker": "T", "asset": asset},
            Event.TAG: {"asset": asset, "tag": "bad"},
            Event.UNTAG: {"asset": asset, "tag": "bad"},
            Event.COMMITMENT: {"token": commitment_to("secret")},
            Event.REVEAL: {"token": self.choice(["secret", "secret", "another"])},
        }
        time = START if kind is Event.COMMITMENT else self.instant()
        return logs.event(kind, time, **fields.get(kind, {}))

    def _data(self, method):
        data = [(FIRST, logs.rate(FIRST, "EUR/USD", self.number()))]
        for time in {*self.cuts(3)}:
            data.append((time, logs.rate(time, "EUR/USD", self.number(), "intraday")))
        for asset in ASSETS:
            # The last asset is often listed late, as the child of a fork is.
            early = [] if asset == "E" else [START - HOUR]
            for field, count in (("supply", 4), ("free_float", 1), ("volume_24h", 4), ("price", 9)):
                for time in sorted({*early, *self.cuts(count)}):
                    data.append((time, logs.observed(field, time, **{asset: self.datum()})))
            for venue in VENUES if PRICE_METHODS[method].feed is not Feed.MARKET else ():
                for number, time in enumerate([*early, *self.cuts(5)]):
                    data.append((time, self._print(method, time, asset, venue, number)))
        return data

    def _print(self, method, time, asset, venue, number):
        # Gross errors, alone or borne out by another venue.
        scale = self.choice([1, 1, 1, 1, 1, 100]) if not self.wild else 1
        if PRICE_METHODS[method].feed is Feed.QUOTES:
            bid = self.datum() * scale
            return logs.quote(time, bid, self.choice([bid, bid, self.number()]), venue, asset)
        return logs.trade(time, self.datum() * scale, self.datum(), venue, str(number), asset)
