"""The simulated market: its listings, and its trades, quotes, supplies and rates at any time."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Context, Decimal
from functools import lru_cache
from hashlib import blake2b

from truemark.engine.inputs import Field, FxSource, Observations, Quotes, Rates, Trades
from truemark.engine.instants import DAY, MILLISECOND, SECOND

# Made-up venues, with their percentage of the simulated volume.
VENUES = {"sim-north": 40, "sim-east": 25, "sim-south": 20, "sim-west": 15}
# Units for one USD, around which each rate moves.
CURRENCIES = {"EUR": "0.9", "SEK": "10.2", "GBP": "0.78", "CHF": "0.85", "JPY": "150"}

# The asset, the price around which it moves, and its supply in millions. The tickers are real, so
# that the built-in tags apply.
_TABLE = """
BTC 90000 20    ETH 3200 121    XRP 2 60000     BNB 750 138     SOL 150 560     TRX 0.3 94000
DOGE 0.15 165000    ADA 0.5 36000   BCH 520 20      LINK 15 700     XLM 0.28 32000  XMR 380 18
SUI 1.9 3700    LTC 85 76       AVAX 17 430     HBAR 0.15 42000 SHIB 0.000009 589000000
TON 2 2450      DOT 2.6 1640    UNI 6.5 630     CRO 0.11 37000  AAVE 190 15     NEAR 2.1 1280
ETC 14 154      PEPE 0.0000048 420000000        ICP 3.8 540     APT 2.4 740     ONDO 0.5 3150
MATIC 0.15 10500    ALGO 0.15 8800  ARB 0.23 5600   ATOM 2.6 480    FIL 1.6 720     VET 0.013 86000
OP 0.33 1900    INJ 6 100       XTZ 0.52 1070   STX 0.32 1810   USDT 1 185000   USDC 1 76000
"""

_CELLS = _TABLE.split()

UNIT = 1_000_000
# Each layer is four times as long and twice as high as the last, as in a random walk.
_LAYERS = [(16 * 4**layer * SECOND, 2**layer) for layer in range(10)]
# The height of the shortest, for a daily move of about 3%.
_SHORTEST = Decimal("0.00025")

# The fraction of its supply that an asset trades in a day, half of it on the simulated venues.
_DAILY_TURNOVER = Decimal("0.05")
_SHOWN = Context(prec=7)
_BASIS_POINT = Decimal("0.0001")
_YEAR = 365 * DAY
# 2025, when the supplies are as listed.
_LISTED_AT = 55 * _YEAR


@dataclass(frozen=True)
class SimulatedAsset:
    asset: str
    price: Decimal
    supply: Decimal

    @property
    def is_pegged(self) -> bool:
        return self.price == 1


LISTINGS = [
    SimulatedAsset(asset, Decimal(price), Decimal(millions) * 1_000_000)
    for asset, price, millions in zip(_CELLS[::3], _CELLS[1::3], _CELLS[2::3], strict=True)
]


class Noise:
    """Randomness as a function of a seed and an instant, so that a restart needs no saved state."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._knot = lru_cache(maxsize=4096)(self.draw)

    def draw(self, *key: object) -> int:
        """From −UNIT to UNIT."""
        digest = blake2b(repr((self._seed, key)).encode(), digest_size=8).digest()
        return int.from_bytes(digest) % (2 * UNIT + 1) - UNIT

    def walk(self, name: str, at: int) -> Decimal:
        """A continuous path around zero."""
        height = 0
        for length, scale in _LAYERS:
            cell, into = divmod(at, length)
            left, right = self._knot(name, scale, cell), self._knot(name, scale, cell + 1)
            height += scale * (left + (right - left) * into // length)
        return _SHORTEST * height / UNIT


class SimulatedMarket:
    """Makes up the data for any instant. The same seed always gives the same data."""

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
