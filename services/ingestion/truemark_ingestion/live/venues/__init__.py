"""Live trades and best quotes from exchanges: one adapter for each, and the table of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

from msgspec import Struct

from truemark.settings import from_environment, url_with
from truemark_ingestion.live.feed.options import FeedRequest, Tuning
from truemark_ingestion.live.feed.venue_feed import VenueFeed
from truemark_ingestion.live.source import LiveSource, Pair
from truemark_ingestion.live.venues import bitfinex, bitstamp, coinbase, gemini, kraken
from truemark_ingestion.live.venues.ccxt_feed import CcxtFeed

VENUES = {
    "coinbase": coinbase.VENUE,
    "kraken": kraken.VENUE,
    "bitstamp": bitstamp.VENUE,
    "bitfinex": bitfinex.VENUE,
    "gemini": gemini.VENUE,
}


def _names(text: str) -> list[str]:
    return text.lower().replace(",", " ").split()


class CcxtSettings(Struct, frozen=True, kw_only=True):
    # Further venues, which have no adapter here and are read through ccxt.
    ccxt_venues: Annotated[list[str], _names] = []


class VenueUrls(Struct, frozen=True, kw_only=True):
    """TRUEMARK_<VENUE>_WS_URL and _REST_URL, which replace a venue's own addresses."""

    ws_url: Annotated[str | None, url_with("ws")] = None
    rest_url: Annotated[str | None, url_with("http")] = None


def available_venues(environ: Mapping[str, str]) -> list[str]:
    through_ccxt = from_environment(CcxtSettings, environ).ccxt_venues
    return list(dict.fromkeys([*VENUES, *through_ccxt]))


def venue_source(
    venue: str,
    trades: Sequence[Pair],
    quotes: Sequence[Pair],
    *,
    since: int | None,
    environ: Mapping[str, str],
    tuning: Tuning | None = None,
) -> LiveSource | None:
    """A venue's feed, or None where it has no adapter. Give the most important pairs first.

    Raises InputError for a bad URL, or for a ccxt venue that cannot be had.
    """
    if venue not in available_venues(environ):
        return None
    request, tuning = FeedRequest(trades, quotes, since), tuning or Tuning()
    urls = from_environment(VenueUrls, environ, prefix=f"{venue}_")
    if native := VENUES.get(venue):
        ws_url, rest_url = urls.ws_url or native.ws_url, urls.rest_url or native.rest_url
        return VenueFeed(replace(native, ws_url=ws_url, rest_url=rest_url), request, tuning)
    return CcxtFeed(venue, request, tuning, urls.ws_url, urls.rest_url)
