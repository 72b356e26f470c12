"""Live trades and best quotes from exchanges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

from msgspec import Struct

from truemark.runtime.settings import from_environment, url_with
from truemark_ingestion.live.source import LiveSource, Pair
from truemark_ingestion.live.venues import bitfinex, bitstamp, coinbase, gemini, kraken
from truemark_ingestion.live.venues.ccxt_feed import CcxtFeed
from truemark_ingestion.live.venues.feed import VenueFeed
from truemark_ingestion.live.venues.request import Request
from truemark_ingestion.live.venues.tuning import Tuning

__all__ = ["VENUES", "Tuning", "available_venues", "venue_source"]

_NATIVE = {
    venue.name: venue
    for venue in (coinbase.VENUE, kraken.VENUE, bitstamp.VENUE, bitfinex.VENUE, gemini.VENUE)
}
VENUES = tuple(_NATIVE)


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
    request, tuning = Request(trades, quotes, since), tuning or Tuning()
    urls = from_environment(VenueUrls, environ, prefix=f"{venue}_")
    if native := _NATIVE.get(venue):
        ws_url, rest_url = urls.ws_url or native.ws_url, urls.rest_url or native.rest_url
        return VenueFeed(replace(native, ws_url=ws_url, rest_url=rest_url), request, tuning)
    return CcxtFeed(venue, request, tuning, urls.ws_url, urls.rest_url)
