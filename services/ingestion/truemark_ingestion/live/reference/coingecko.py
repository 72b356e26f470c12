"""CoinGecko: `/coins/markets` for the latest values, `/market_chart` for history."""

from collections.abc import AsyncIterator, Mapping
from decimal import Decimal
from http import HTTPStatus
from typing import Annotated

from msgspec import Raw, Struct

from truemark.assets import vendor_id
from truemark.engine.instants import DAY, MILLISECOND, from_datetime
from truemark.settings import from_environment, is_set, one_of, require
from truemark_ingestion.live.http import HttpError
from truemark_ingestion.live.reference.polling import Clock, SourceEndpoint
from truemark_ingestion.live.reference.vendor import (
    MarketDataVendor,
    NoHistoryError,
    Reading,
    VendorDemand,
    implied_supply,
)
from truemark_ingestion.live.source import Moment

# A poll every 5 minutes is 8,928 a month, of a demo key's 10,000 calls.
_KEYLESS = SourceEndpoint("https://api.coingecko.com/api/v3", interval=300, rate=5)
_DEMO = SourceEndpoint(_KEYLESS.url, interval=300, rate=25)
_PRO = SourceEndpoint("https://pro-api.coingecko.com/api/v3", interval=60, rate=200)

_PAGE = 250
# A free plan refuses the whole request if it reaches further back.
_FREE_DAYS = 365
_USD = {"vs_currency": "usd", "precision": "full"}


class CoinGeckoSettings(Struct, frozen=True, kw_only=True):
    coingecko_plan: Annotated[str, one_of("demo", "pro")] = "demo"


class _Market(Struct):
    id: str
    current_price: Decimal | None
    last_updated: Moment | None
    total_volume: Decimal | None = None
    circulating_supply: Decimal | None = None
    max_supply: Decimal | None = None

    def __post_init__(self) -> None:
        if self.current_price is not None and self.last_updated is None:
            raise ValueError("a price has no `last_updated`")


class _Chart(Struct):
    prices: list[Raw]
    market_caps: list[Raw]
    total_volumes: list[Raw]


class CoinGecko(MarketDataVendor):
    name = "coingecko"

    def __init__(self, environ: Mapping[str, str], demand: VendorDemand, now: Clock) -> None:
        plan = from_environment(CoinGeckoSettings, environ).coingecko_plan
        default = _DEMO if is_set(environ, "coingecko_key") else _KEYLESS
        if plan == "pro":
            require(environ, "coingecko_key", "the pro plan needs one")
            default = _PRO
        endpoint = default.configured(self.name, environ)
        headers = {f"x-cg-{plan}-api-key": endpoint.key} if endpoint.key else {}
        super().__init__(endpoint, headers, demand, now)
        self._plan = plan
        self._ids = {asset: key for asset in demand.assets if (key := vendor_id(asset, self.name))}

    async def _latest(self) -> AsyncIterator[tuple[str, Reading]]:
        assets = {key: asset for asset, key in self._ids.items()}
        keys = list(assets)
        for start in range(0, len(keys), _PAGE):
            query = {"ids": ",".join(keys[start : start + _PAGE]), "per_page": str(_PAGE)}
            reply = await self._http.get("coins/markets", _USD | query)
            rows = self._decode("markets", reply, list[Raw])
            for row, raw in self._rows("markets", rows, _Market):
                if row.id in assets and row.current_price is not None and row.last_updated:
                    reading = Reading(
                        from_datetime(row.last_updated),
                        raw,
                        row.current_price,
                        row.total_volume,
                        row.circulating_supply,
                        row.max_supply,
                    )
                    yield assets[row.id], reading

    async def _history(self, asset: str, since: int) -> list[Reading]:
        if asset not in self._ids:
            raise NoHistoryError("the asset register has no CoinGecko id")
        days = (self._now() - since) // DAY + 2
        if self._plan != "pro":
            days = min(days, _FREE_DAYS)
        query = _USD | {"days": str(days), "interval": "daily"}
        try:
            reply = await self._http.get(f"coins/{self._ids[asset]}/market_chart", query)
        except HttpError as error:
            if error.status in (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND):
                raise NoHistoryError(self._describe(error)) from None
            raise
        return self._readings(asset, self._decode(asset, reply, _Chart))

    def _readings(self, asset: str, chart: _Chart) -> list[Reading]:
        """A reading for each point of each series, so that a bad point costs only itself."""

        def points(series: list[Raw]) -> list[tuple[int, bytes, Decimal | None]]:
            rows = self._rows(asset, series, tuple[int, Decimal | None])
            return [(time * MILLISECOND, raw, value) for (time, value), raw in rows]

        prices = {time: Reading(time, raw, price) for time, raw, price in points(chart.prices)}
        volumes = [
            Reading(time, raw, volume=value) for time, raw, value in points(chart.total_volumes)
        ]
        supplies = [
            Reading(time, raw, supply=implied_supply(market_cap, prices[time].price))
            for time, raw, market_cap in points(chart.market_caps)
            if time in prices
        ]
        return [*prices.values(), *volumes, *supplies]
