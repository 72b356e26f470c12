"""Any other venue, through the optional ccxt package. It vouches for no coverage."""

import asyncio
import importlib
from collections.abc import Mapping, Sequence
from typing import Any

from truemark.errors import InputError
from truemark_ingestion.live.source import Health, Pair, Sink, SourceState
from truemark_ingestion.live.venues.ccxt_market import CcxtMarket, reported
from truemark_ingestion.live.venues.intake import MarketIntake
from truemark_ingestion.live.venues.request import Request, spelling
from truemark_ingestion.live.venues.tuning import Tuning


class CcxtFeed:
    def __init__(
        self, venue: str, request: Request, tuning: Tuning, ws_url: str | None, rest_url: str | None
    ) -> None:
        self._exchange_class = _exchange_class(venue)
        self._venue = venue
        self._request = request
        self._tuning = tuning
        self._urls = ws_url, rest_url
        self._markets: dict[Pair, CcxtMarket] = {}
        self._unlisted: dict[Pair, str] = {}
        self._loading = Health("", SourceState.CONNECTING)

    @property
    def name(self) -> str:
        return self._venue

    async def run(self, sink: Sink) -> None:
        since = self._request.start(self._tuning)
        exchange = self._exchange_class({"enableRateLimit": True})
        # ccxt then hands on a venue's own digits, where the venue sent them as a string.
        exchange.number = str
        exchange.urls["api"] = _redirected(exchange.urls["api"], *self._urls)
        try:
            await self._load_markets(exchange)
            async with asyncio.TaskGroup() as tasks:
                for pair, channels in self._request.channels().items():
                    if symbol := self._symbol(exchange, pair):
                        intake = MarketIntake(self._venue, pair, sink, self._tuning, since)
                        market = CcxtMarket(exchange, symbol, intake, self._tuning, since)
                        self._markets[pair] = market
                        for channel in channels:
                            tasks.create_task(market.follow(channel))
                await asyncio.Future()
        finally:
            await exchange.close()

    def health(self) -> Sequence[Health]:
        markets = [self._market_health(pair) for pair in self._request.channels()]
        listed = [market for market in markets if market.state is not SourceState.UNLISTED]
        if not listed:
            return [Health("", SourceState.UNLISTED, "none of the pairs is listed"), *markets]
        if any(market.state in (SourceState.HEALTHY, SourceState.STALE) for market in listed):
            last_event = max(market.last_event or 0 for market in listed) or None
            return [Health("", SourceState.HEALTHY, "through ccxt", last_event), *markets]
        return [Health("", listed[0].state, listed[0].detail), *markets]

    def _market_health(self, pair: Pair) -> Health:
        if pair in self._unlisted:
            return Health(str(pair), SourceState.UNLISTED, self._unlisted[pair])
        if market := self._markets.get(pair):
            return Health(str(pair), *market.state(), market.intake.last_event)
        return Health(str(pair), self._loading.state, self._loading.detail)

    async def _load_markets(self, exchange: Any) -> None:
        backoff = self._tuning.backoff()
        while True:
            try:
                await exchange.load_markets(reload=True)
                return
            except Exception as error:
                self._loading = Health("", SourceState.DOWN, reported(self._venue, error))
                await asyncio.sleep(backoff.next_delay())

    def _symbol(self, exchange: Any, pair: Pair) -> str | None:
        try:
            symbol = "/".join(spelling(pair, self._venue))
        except InputError as error:
            self._unlisted[pair] = str(error)
            return None
        market = exchange.markets.get(symbol, {})
        if market.get("spot") and market.get("active") is not False:
            return symbol
        self._unlisted[pair] = f"{self._venue} has no spot market {symbol}"
        return None


def _exchange_class(venue: str) -> Any:
    try:
        packages = [importlib.import_module(name) for name in ("ccxt.pro", "ccxt.async_support")]
    except ImportError:
        raise InputError(
            f"TRUEMARK_CCXT_VENUES names {venue}, but ccxt is not installed; "
            "run `pip install 'truemark[ccxt]'`"
        ) from None
    for package in packages:
        if venue in package.exchanges:
            return getattr(package, venue)
    raise InputError(f"TRUEMARK_CCXT_VENUES names {venue}, which is not one of ccxt's exchange ids")


def _redirected(urls: Any, ws_url: str | None, rest_url: str | None) -> Any:
    """ccxt keeps a venue's URLs in a tree whose shape varies."""
    if isinstance(urls, Mapping):
        return {key: _redirected(url, ws_url, rest_url) for key, url in urls.items()}
    if isinstance(urls, str):
        return (ws_url if urls.startswith("ws") else rest_url) or urls
    return urls
