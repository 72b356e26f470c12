"""Random logs of one index, in which reviews, versions, directives and corrections interleave."""

from random import Random

from tests.libs.engine.test_restating import recomputed
from tests.support import logs
from tests.support.baskets import day
from truemark.engine.directives import Directive
from truemark.engine.instants import DAY, HOUR, SECOND
from truemark.engine.log import Corrections, Entry, RulebookVersion
from truemark.engine.rulebook import to_json

TICKER, ASSETS = "T", "ABCDE"
CLOSES = [day(number, "16:00") for number in range(22, 34)]

# Under some of these, and across two of them, a review comes before the last has taken effect.
_RULES = (
    {"rule": "month-end", "review": 5, "announcement": 4},
    {"rule": "month-end", "review": 6, "announcement": 4, "effect": 2},
    {"rule": "dates", "dates": ["01-23", "01-29"], "effect_after": 2},
    {"rule": "dates", "dates": ["01-23", "01-25", "01-30"], "effect_after": 3},
    {"rule": "dates", "dates": ["01-24", "01-26", "01-31"], "effect_after": 1},
)
_WEIGHTINGS = (
    {"scheme": "capitalisation"},
    {"scheme": "capitalisation", "cap": "0.5"},
    {"scheme": "capitalisation", "mean_of_closes": 2},
    {"scheme": "equal"},
)
PAUSES = {
    "freeze": "unfreeze",
    "suspend_restructuring": "resume_restructuring",
    "suspend_reweighting": "resume_reweighting",
}


class Interleaving(Random):
    """`steps` adds to `entries`, and stops after each clock entry and each restatement."""

    def __init__(self, seed):
        super().__init__(seed)
        self._formula = self.choice(["divisor", "divisor", "units"])
        self._tick, self._version, self._now = self.choice([None, "8h"]), 0, day(22)
        # Those that stand: logged or back-dated, and not retracted.
        self._directives: list[Directive] = []
        market = {asset: (self._number(), self._number()) for asset in ASSETS}
        self.entries = logs.entries([logs.adopt(self._rulebook()), logs.listed(day(22), **market)])

    def steps(self):
        for close in CLOSES:
            # Each close is looked at just before it, and as soon as its grace has passed.
            yield self._clock(close - SECOND)
            yield self._clock(close + SECOND)
            for hour in sorted(self.sample(range(1, 24), self.randint(0, 3))):
                yield self._clock(close + hour * HOUR)
                kinds = [self._decide] * 4 + [self._pause, self._move, self._amend, None, None]
                # Two can come between one clock entry and the next.
                for act in self.choices(kinds, k=self.choice([1, 1, 2])):
                    if act:
                        act()
                    else:
                        yield self._log(recomputed(self.entries, self._corrections()).restatement())
                # A running stack's clock does not wait long.
                yield self._clock(self._now + SECOND)

    def _log(self, body):
        self.entries.append(Entry("later", len(self.entries), body))
        self._directives += [body] if isinstance(body, Directive) else []
        return body

    def _clock(self, time):
        self._now = time
        return self._log(logs.clock(time))

    def _number(self):
        return self.randint(8, 24)

    def _soon(self):
        closes = [close for close in CLOSES if close > self._now][:4]
        return self.choice([self._now, self._now, self._now + DAY, *closes])

    def _rulebook(self):
        self._version += 1
        fee = {"yearly_fee": "0.025"} if self._formula == "divisor" else {"trading_fee": "0.005"}
        return logs.book(
            "HODL5",
            "2024-01-22",
            ticker=TICKER,
            version=self._version,
            price=logs.VENDOR,
            schedule={"tick": self._tick},
            level={"formula": self._formula} | fee,
            eligibility={"max_data_age": "60d", "exclude_tags": ["bad"]},
            selection=logs.top(self.choice([2, 3, 4])),
            weighting=self.choice(_WEIGHTINGS),
            rebalance=self.choice(_RULES),
            events={"deletion": self.choice(["pro-rata", "next-ranked"])},
        )

    def _amend(self):
        self._log(RulebookVersion(to_json(self._rulebook()), self._soon()))

    def _move(self):
        self._log(self._observation(self._now + 1))

    def _observation(self, time):
        field = self.choice(["price", "supply"])
        return logs.observed(field, time, **{a: self._number() for a in self.sample(ASSETS, 3)})

    def _decide(self):
        self._log(self._directive(self._soon()))

    def _pause(self):
        for directive in self._paused(self._soon()):
            self._log(directive)

    def _paused(self, time):
        begin, end = self.choice(list(PAUSES.items()))
        return [logs.event(begin, time), logs.event(end, time + self.randint(1, 10) * DAY // 2)]

    def _directive(self, time):
        asset, other = self.sample(ASSETS, 2)
        # Z never has a price, so an event that brings it in has to wait.
        pair = {"asset": asset, "new_asset": self.choice([other, other, "Z"])}
        fields = {
            "deletion": {"asset": asset},
            "replacement": pair,
            "fork": pair,
            "addition": {"ticker": TICKER, "asset": asset, "weight": "0.25"},
            "redenomination": {"asset": asset, "ratio": 2},
            "admit": {"ticker": TICKER, "asset": asset},
            "tag": {"asset": asset, "tag": "bad"},
            "override_price": {"asset": asset, "amount": self._number()},
            "hold_supply": {"asset": asset, "amount": self._number()},
            "exclude_feed": {"venues": ["kraken"]},
            "withhold": {},
        }
        kind = self.choice([*fields, "deletion", "deletion", "replacement", "addition"])
        return logs.event(kind, time, **fields[kind])

    def _corrections(self):
        time = self.randrange(CLOSES[0] + HOUR, self._now + 1, HOUR)
        market, added, retracted = [], [], []
        match self.choice(["data", "data", "directive", "pause", "retraction"]):
            case "directive":
                added = [self._directive(time)]
            case "pause":
                added = self._paused(time)
            case "retraction" if self._directives:
                retracted = [self.choice(self._directives)]
            case _:
                market = self._observation(time).series
        self._directives = [each for each in self._directives if each not in retracted] + added
        return Corrections(added, retracted, market, keep_baskets=self.random() < 0.4)
