"""The price method `last-trade-average`."""

from collections.abc import Mapping
from decimal import Decimal

from msgspec import field

from truemark.engine.decimals import ONE, ZERO, total
from truemark.engine.instants import DAY, MINUTE, SECOND, Duration
from truemark.engine.markets.market import Market
from truemark.engine.price_methods.base import Composite, Feed, Sampling, VenueMethod, counted
from truemark.engine.results import Contribution
from truemark.engine.section import Section, check_fraction, lasting, require


class AgeFactor(Section, frozen=True, kw_only=True):
    """A venue whose last trade is older than `past` has its weight multiplied by `factor`."""

    past: Duration
    factor: Decimal

    def __post_init__(self) -> None:
        check_fraction(factor=self.factor)


_AGE_FACTORS = tuple(
    AgeFactor(past=Duration(minutes * MINUTE), factor=Decimal(factor))
    for minutes, factor in ((5, "0.8"), (10, "0.6"), (15, "0.4"), (20, "0.2"), (25, "0.01"))
)


class LastTradeAverage(VenueMethod, frozen=True, kw_only=True, tag="last-trade-average"):
    """Each venue's last trade, weighted by its 24-hour volume and by the trade's age."""

    every: Duration = lasting(15 * SECOND)
    age_factors: tuple[AgeFactor, ...] = field(default_factory=lambda: _AGE_FACTORS)

    feed = Feed.TRADES
    sampling = Sampling.LATEST
    look_back = DAY
    needs_volume = True

    def __post_init__(self) -> None:
        super().__post_init__()
        ages = [step.past for step in self.age_factors]
        require(ages == sorted(set(ages)), "age_factors must be in rising order of `past`")

    def compose(self, markets: Mapping[str, Market], at: int, not_before: int) -> Composite | None:
        found, newest, weights = [], {}, {}
        start = self.volume_since(at, not_before)
        for venue, market in markets.items():
            last, ledger = market.trades.last_before(at), market.ledgers.get(self.every)
            if last is None or last[0] < max(start, not_before):
                continue
            newest[venue], price = last
            # Volume is kept from the first trade after an index asks for it.
            volume = ledger.between(start, at) if ledger else ZERO
            weights[venue] = weight = volume * self._age_factor(at - newest[venue])
            found.append(Contribution(venue, price, weight, "" if weight else "no weight"))
        if (venues := self.guarded(found)) is None:
            return None
        prices = counted(venues)
        value = total(price * weights[venue] for venue, price in prices.items())
        average = value / total(weights[venue] for venue in prices)
        return Composite(average, max(newest[v] for v in prices), venues)

    def _age_factor(self, age: int) -> Decimal:
        return next((step.factor for step in reversed(self.age_factors) if age > step.past), ONE)
