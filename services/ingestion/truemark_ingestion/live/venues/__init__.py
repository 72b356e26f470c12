"""Live trades and best quotes from exchanges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from urllib.parse import urlsplit

from truemark.errors import InputError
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


def available_venues(environ: Mapping[str, str]) -> list[str]:
    through_ccxt = environ.get("TRUEMARK_CCXT_VENUES", "").lower().replace(",", " ").split()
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
    ws_url = _url(environ, f"TRUEMARK_{venue.upper()}_WS_URL", "ws")
    rest_url = _url(environ, f"TRUEMARK_{venue.upper()}_REST_URL", "http")
    if native := _NATIVE.get(venue):
        urls = replace(native, ws_url=ws_url or native.ws_url, rest_url=rest_url or native.rest_url)
        return VenueFeed(urls, request, tuning)
    return CcxtFeed(venue, request, tuning, ws_url, rest_url)


def _url(environ: Mapping[str, str], name: str, scheme: str) -> str | None:
    if not (url := environ.get(name, "").strip()):
        return None
    try:
        parts = urlsplit(url)
        valid = parts.scheme in (scheme, f"{scheme}s") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"{name} must be a URL that starts with {scheme}:// or {scheme}s://")
    return url
