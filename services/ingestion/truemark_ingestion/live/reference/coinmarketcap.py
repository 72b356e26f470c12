"""CoinMarketCap: version 3 of `quotes/latest` and `quotes/historical`."""

import logging
from collections.abc import AsyncIterator, Mapping
from decimal import Decimal
from http import HTTPStatus

from msgspec import Raw, Struct

from truemark.assets import vendor_id
from truemark.engine.instants import DAY, SECOND, floor_to, from_datetime
from truemark.settings import require
from truemark_ingestion.live.http import HttpError
from truemark_ingestion.live.reference.polling import Clock, ReplyError, SourceEndpoint
from truemark_ingestion.live.reference.vendor import (
    MarketDataVendor,
    NoHistoryError,
    Reading,
    VendorDemand,
    assets_by_symbol,
    implied_supply,
)
from truemark_ingestion.live.source import Moment

# Up to 200 assets every 10 minutes cost at most 8,928 a month, of the free plan's 15,000 credits.
_DEFAULT = SourceEndpoint("https://pro-api.coinmarketcap.com", interval=600, rate=25)
_NOT_IN_PLAN = "1006"

log = logging.getLogger(__name__)


class _Quote(Struct):
    price: Decimal | None
    symbol: str = "USD"
    volume_24h: Decimal | None = None
    market_cap: Decimal | None = None
    last_updated: Moment | None = None


class _Quoted(Struct):
    # The documentation shows both shapes.
    quote: list[_Quote] | dict[str, _Quote]

    @property
    def usd(self) -> _Quote:
        quotes = self.quote if isinstance(self.quote, dict) else {q.symbol: q for q in self.quote}
        return quotes.get("USD") or _Quote(None)


class _Coin(_Quoted):
    id: int
    symbol: str
    last_updated: Moment
    circulating_supply: Decimal | None = None
    max_supply: Decimal | None = None


class _Ranked(Struct):
    id: int
    symbol: str
    name: str = ""
    cmc_rank: int | None = None


class _Day(_Quoted):
    timestamp: Moment


class _Status(Struct):
    error_code: int | str = 0
    error_message: str | None = None


class _Reply(Struct):
    status: _Status


class _Latest(_Reply):
    data: list[Raw] | None = None


class _Days(Struct):
    quotes: list[Raw]


class _Historical(_Reply):
    data: dict[str, _Days] | None = None


class CoinMarketCap(MarketDataVendor):
    name = "coinmarketcap"

    def __init__(self, environ: Mapping[str, str], demand: VendorDemand, now: Clock) -> None:
        require(environ, "coinmarketcap_key", "CoinMarketCap gives no history without a key")
        endpoint = _DEFAULT.configured(self.name, environ)
        super().__init__(endpoint, {"X-CMC_PRO_API_KEY": endpoint.key}, demand, now)
        self._ids = {asset: key for asset in demand.assets if (key := vendor_id(asset, self.name))}
        unknown = (asset for asset in demand.assets if asset not in self._ids)
        self._unresolved = assets_by_symbol(unknown, self.name)

    async def _latest(self) -> AsyncIterator[tuple[str, Reading]]:
        if self._unresolved:
            await self._resolve()
        if not self._ids:
            return
        assets = {key: asset for asset, key in self._ids.items()}
        rows = await self._quotes({"id": ",".join(assets)})
        for coin, raw in self._rows("quotes", rows, _Coin):
            usd = coin.usd
            if str(coin.id) in assets and usd.price is not None:
                time = from_datetime(usd.last_updated or coin.last_updated)
                supplies = coin.circulating_supply, coin.max_supply
                yield assets[str(coin.id)], Reading(time, raw, usd.price, usd.volume_24h, *supplies)

    async def _resolve(self) -> None:
        """Many coins share a symbol. The best ranked is taken, and kept by id from then on."""
        rows = await self._quotes({"symbol": ",".join(self._unresolved)})
        coins = [coin for coin, _ in self._rows("symbols", rows, _Ranked) if coin.cmc_rank]
        for coin in sorted(coins, key=lambda coin: coin.cmc_rank or 0):
            if asset := self._unresolved.pop(coin.symbol.upper(), None):
                self._ids[asset] = str(coin.id)
                name = self._redactor.text(coin.name)
                log.info("%s: %s is taken to be %s, id %d", self.name, asset, name, coin.id)
        if coins:
            self._unresolved.clear()

    async def _history(self, asset: str, since: int) -> list[Reading]:
        if asset not in self._ids:
            raise NoHistoryError("no ranked coin has this symbol")
        start = floor_to(since, DAY)
        query: dict[str, str | int] = {
            "id": self._ids[asset],
            "interval": "daily",
            "time_start": start // SECOND,
            # Without it, 10 days come back.
            "count": (self._now() - start) // DAY + 1,
        }
        try:
            raw = await self._http.get("v3/cryptocurrency/quotes/historical", query)
        except HttpError as error:
            cause = self._describe(error)
            if error.status == HTTPStatus.BAD_REQUEST:
                raise NoHistoryError(cause) from None
            if error.status == HTTPStatus.FORBIDDEN and self._is_outside_plan(error.body):
                raise NoHistoryError(cause, of_any_asset=True) from None
            raise
        reply = self._decode(asset, raw, _Historical)
        _check(reply)
        days = (reply.data or {}).get(self._ids[asset])
        if days is None:
            raise NoHistoryError("the reply does not have this asset")
        return [_reading(day, row) for day, row in self._rows(asset, days.quotes, _Day)]

    async def _quotes(self, coins: dict[str, str]) -> list[Raw]:
        query = coins | {"convert": "USD", "skip_invalid": "true"}
        raw = await self._http.get("v3/cryptocurrency/quotes/latest", query)
        reply = self._decode("quotes", raw, _Latest)
        _check(reply)
        return reply.data or []

    def _is_outside_plan(self, body: bytes) -> bool:
        return str(self._decode("HTTP 403", body, _Reply).status.error_code) == _NOT_IN_PLAN


def _check(reply: _Reply) -> None:
    if str(reply.status.error_code) != "0":
        raise ReplyError(f"error {reply.status.error_code}: {reply.status.error_message}")


def _reading(day: _Day, raw: bytes) -> Reading:
    usd = day.usd
    supply = implied_supply(usd.market_cap, usd.price)
    return Reading(from_datetime(day.timestamp), raw, usd.price, usd.volume_24h, supply)
