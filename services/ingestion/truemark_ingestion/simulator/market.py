"""The simulated market's trades, quotes, supplies and rates at any instant."""

from collections.abc import Iterable
from decimal import Context, Decimal
from functools import lru_cache

from truemark.engine.inputs import Field, FxSource, Observations, Quotes, Rates, Trades
from truemark.engine.instants import DAY, MILLISECOND, SECOND
from truemark_ingestion.simulator.listings import CURRENCIES, LISTINGS, VENUES, SimulatedAsset
from truemark_ingestion.simulator.noise import UNIT, Noise

# The fraction of its supply that an asset trades in a day, half of it on the simulated venues.
_DAILY_TURNOVER = Decimal("0.05")
_SHOWN = Context(prec=7)
_BASIS_POINT = Decimal("0.0001")
_YEAR = 365 * DAY
# 2025, when the supplies are as listed.
_LISTED_AT = 55 * _YEAR


class SimulatedMarket:
    def __init__(self, seed: int) -> None:
        self.noise = Noise(seed)
        self._walk = lru_cache(maxsize=64)(self.noise.walk)
        self.price = lru_cache(maxsize=256)(self._price)

    def trade(
        self, listing: SimulatedAsset, venue: str, quote: str, second: int, lasting: int
    ) -> Trades:
        """One trade within a second, sized as the venue's volume over `lasting` nanoseconds."""
        key = (listing.asset, venue, quote, second)
        price = self._near(self.price(listing, second) * self.rate(quote, second), 4, "price", *key)
        volume = listing.supply * _DAILY_TURNOVER / 2 * VENUES[venue] / 100 * lasting / DAY
        size = self._near(volume if quote == "USD" else volume / 10, 8000, "size", *key)
        time = second + abs(self.noise.draw("time", *key)) % 1000 * MILLISECOND
        return Trades(venue, listing.asset, quote, [time], [price], [size], [str(second // SECOND)])

    def quotes(self, at: int) -> Iterable[Quotes]:
        for listing in LISTINGS:
            for venue in VENUES:
                mid = self._near(self.price(listing, at), 3, "mid", listing.asset, venue, at)
                bid, ask = (_SHOWN.plus(mid * (1 + side * _BASIS_POINT)) for side in (-1, 1))
                yield Quotes(venue, listing.asset, "USD", [at], [bid], [ask])

    def observations(self, at: int) -> Iterable[Observations]:
        for listing in LISTINGS:
            # Supply grows by 1% a year.
            supply = _SHOWN.plus(listing.supply * (1 + Decimal(at - _LISTED_AT) / _YEAR / 100))
            price = _SHOWN.plus(self.price(listing, at))
            volume = self._near(price * supply * _DAILY_TURNOVER, 2000, listing.asset, at // DAY)
            for field, value in (
                (Field.PRICE, price),
                (Field.SUPPLY, supply),
                (Field.SUPPLY_2050, listing.supply * Decimal("1.25")),
                (Field.VOLUME_24H, volume),
            ):
                yield Observations(listing.asset, field, [at], [value])

    def rates(self, at: int) -> Iterable[Rates]:
        for currency in CURRENCIES:
            yield Rates("USD", currency, FxSource.INTRADAY, [at], [self.rate(currency, at)])

    def rate(self, currency: str, at: int) -> Decimal:
        if currency == "USD":
            return Decimal(1)
        return _SHOWN.plus(Decimal(CURRENCIES[currency]) * (1 + self._walk(currency, at) / 6))

    def _price(self, listing: SimulatedAsset, at: int) -> Decimal:
        if listing.is_pegged:
            return listing.price
        moved = self._walk("market", at) + self.noise.walk(listing.asset, at)
        return listing.price * moved.exp(_SHOWN)

    def _near(self, value: Decimal, basis_points: int, *key: object) -> Decimal:
        return _SHOWN.plus(value * (1 + _BASIS_POINT * basis_points * self.noise.draw(*key) / UNIT))
