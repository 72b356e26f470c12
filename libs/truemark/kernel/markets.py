"""From markets as a file writes them to the venues and assets that count."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from truemark.assets import asset_id
from truemark.engine.instants import DAY
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.kernel.arrays import Integers
from truemark.kernel.blocks import MARKET, Columns
from truemark.kernel.groups import ranked
from truemark.readers.declining import DeclinedError, provided
from truemark.readers.names import DOLLAR_COINS, label, symbol
from truemark.readers.options import ReadOptions

NOT_COUNTED = -1
# Days of markets.
_REMEMBERED = 2**15


class _Market(NamedTuple):
    venue: str
    base: str
    quote: str


class Markets:
    """Markets, assets and venues are each numbered as they are met."""

    def __init__(self, method: VwapMedian, options: ReadOptions, columns: Columns) -> None:
        self._method = method
        self._roster = method.roster(0)
        self._at_par = options.at_par
        self._order = [name for name in columns.positions if name in MARKET]
        self._has_ids = "id" in columns.positions
        self._quotes: set[str] = set()
        self._numbers: dict[str, int] = {}
        self._markets: list[_Market] = []
        self._spellings: dict[_Market, int] = {}
        self._venues: dict[str, int] = {}
        self.assets: dict[str, int] = {}
        self._resolved = lru_cache(_REMEMBERED)(self._resolve)

    def numbers(self, names: Sequence[str]) -> Integers:
        for name in names:
            if name not in self._numbers:
                self._numbers[name] = len(self._markets)
                self._markets.append(self._read(name))
        return np.array([self._numbers[name] for name in names])

    def resolved(self, markets: Integers, windows: Integers) -> tuple[Integers, Integers]:
        """Each row's asset and venue. The asset is NOT_COUNTED if the method does not read it."""
        # A symbol changes hands at midnight, which no window spans.
        days = windows // (DAY // self._method.every)
        groups, days, markets = ranked(days, markets)
        assets, venues = np.array(list(map(self._resolved, markets.tolist(), days.tolist()))).T
        return assets.take(groups), venues.take(groups)

    def notes(self) -> list[str]:
        return [
            f"{quote} prices are taken as USD"
            if quote in self._at_par
            else f"{quote} prices are not taken as USD; to do so, give --as-usd {quote}"
            for quote in sorted(self._quotes & (self._at_par | DOLLAR_COINS))
        ]

    def _read(self, name: str) -> _Market:
        cells = dict(zip(self._order, name.split(","), strict=True))
        venue, base = _spelled(cells["venue"], label), _spelled(cells["base"], symbol)
        self._quotes.add(quote := _spelled(cells["quote"], symbol))
        return _Market(venue, base, "USD" if quote in self._at_par else quote)

    def _resolve(self, market: int, day: int) -> tuple[int, int]:
        venue, base, quote = self._markets[market]
        asset = asset_id(base, day * DAY, venue)
        if self._has_ids:
            # Ids were compared within markets as written, so two of those must not become one.
            first = self._spellings.setdefault(_Market(venue, asset, quote), market)
            provided(first == market, "one name a market")
        if quote != self._method.quote or (self._roster is not None and venue not in self._roster):
            return NOT_COUNTED, 0
        return _number(self.assets, asset), _number(self._venues, venue)


def _number(numbers: dict[str, int], name: str) -> int:
    return numbers.setdefault(name, len(numbers))


def _spelled(text: str, spell: Callable[[str], str]) -> str:
    provided(text.isprintable() and text == text.strip(), "plain names")
    try:
        return spell(text)
    except ValueError:
        raise DeclinedError("needs plain names") from None
