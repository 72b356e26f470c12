"""CryptoCompare's CCCAGG prices: `pricemultifull` for the latest, `histoday` for history."""

import textwrap
from collections.abc import AsyncIterator, Mapping
from decimal import Decimal
from itertools import dropwhile

from msgspec import Raw, Struct

from truemark.engine.instants import DAY, SECOND
from truemark.settings import require
from truemark_ingestion.live.reference.polling import Clock, ReplyError, SourceEndpoint
from truemark_ingestion.live.reference.vendor import (
    MarketDataVendor,
    NoHistoryError,
    Reading,
    VendorDemand,
    assets_by_symbol,
)

_DEFAULT = SourceEndpoint("https://min-api.cryptocompare.com", interval=60, rate=20)

# The longest list of symbols that one request may have.
_SYMBOLS_CHARACTERS = 300
_MOST_DAYS = 2000
_UNKNOWN_PAIR = ("market does not exist", "no data for")


class _Reply(Struct, rename="pascal"):
    """An error comes with HTTP 200."""

    response: str = ""
    message: str = ""


class _Prices(_Reply, rename="upper"):
    raw: dict[str, Raw] = {}


class _Price(Struct, rename="upper"):
    price: Decimal
    lastupdate: int


class _Quotes(Struct, rename="upper"):
    usd: _Price


class _Candles(Struct, rename="pascal"):
    data: list[Raw]


class _History(Struct, rename="pascal"):
    data: _Candles


class _Candle(Struct):
    time: int
    close: Decimal


class Cccagg(MarketDataVendor):
    name = "cccagg"

    def __init__(self, environ: Mapping[str, str], demand: VendorDemand, now: Clock) -> None:
        require(environ, "cccagg_key", "CryptoCompare answers only subscribers")
        endpoint = _DEFAULT.configured(self.name, environ)
        super().__init__(endpoint, {"Authorization": f"Apikey {endpoint.key}"}, demand, now)
        self._assets = assets_by_symbol(demand.assets, "cryptocompare")
        self._symbols = {asset: symbol for symbol, asset in self._assets.items()}

    async def _latest(self) -> AsyncIterator[tuple[str, Reading]]:
        for symbols in textwrap.wrap(" ".join(self._assets), _SYMBOLS_CHARACTERS):
            query = {"fsyms": symbols.replace(" ", ","), "tsyms": "USD", "e": "CCCAGG"}
            prices = await self._http.get("data/pricemultifull", query)
            reply = self._decode("prices", prices, _Prices)
            if _is_unknown_pair(reply):
                continue
            for symbol, row in reply.raw.items():
                for quotes, raw in self._rows(symbol, [row], _Quotes):
                    if symbol in self._assets:
                        time = quotes.usd.lastupdate * SECOND
                        yield self._assets[symbol], Reading(time, raw, quotes.usd.price)

    async def _history(self, asset: str, since: int) -> list[Reading]:
        if asset not in self._symbols:
            raise NoHistoryError("the asset has no symbol that CryptoCompare takes")
        now = self._now()
        days = min((now - since) // DAY + 2, _MOST_DAYS)
        query = {"fsym": self._symbols[asset], "tsym": "USD", "e": "CCCAGG", "limit": str(days)}
        raw = await self._http.get("data/v2/histoday", query)
        if _is_unknown_pair(self._decode(asset, raw, _Reply)):
            raise NoHistoryError("CCCAGG has no such pair")
        candles = self._rows(asset, self._decode(asset, raw, _History).data.data, _Candle)
        # A close belongs to its candle's end. Days before a listing are padded with zeros.
        closes = (Reading(candle.time * SECOND + DAY, row, candle.close) for candle, row in candles)
        listed = dropwhile(lambda close: not close.price, closes)
        return [close for close in listed if not now < close.time <= now + DAY]


def _is_unknown_pair(reply: _Reply) -> bool:
    """Any other error is raised."""
    if reply.response != "Error":
        return False
    if any(words in reply.message for words in _UNKNOWN_PAIR):
        return True
    raise ReplyError(reply.message or "an error without a message")
