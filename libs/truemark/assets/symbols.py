"""Which asset a symbol means, by venue and time, and the reverse."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

from msgspec import Struct

from truemark.engine.instants import EARLIEST, LATEST
from truemark.errors import InputError


class SymbolListing(Struct, frozen=True):
    """A symbol that means an asset over [since, until). A blank venue is general use."""

    asset: str
    symbol: str
    venue: str = ""
    since: int | None = None
    until: int | None = None
    alias: bool = False

    def in_force(self, at: int | None) -> bool:
        """With no time, whether it is still open: that gives today's meaning without a clock."""
        if at is None:
            return self.until is None
        return (self.since is None or self.since <= at) and (self.until is None or at < self.until)

    def overlaps(self, other: "SymbolListing") -> bool:
        start = max(self.since or EARLIEST, other.since or EARLIEST)
        return start < min(self.until or LATEST, other.until or LATEST)


class SymbolTable:
    """Look-ups between symbols and asset ids.

    A venue's own listing comes first, then a general one, then the symbol itself.
    """

    def __init__(self, listings: Iterable[SymbolListing]) -> None:
        self._by_symbol: dict[str, list[SymbolListing]] = defaultdict(list)
        self._by_asset: dict[str, list[SymbolListing]] = defaultdict(list)
        for listing in sorted(listings, key=_precedence):
            self._by_symbol[listing.symbol].append(listing)
            self._by_asset[listing.asset].append(listing)
        for holders in self._by_symbol.values():
            _check_one_holder(holders)

    def listings(self, symbol: str) -> list[SymbolListing]:
        """A symbol's listings, in order of precedence."""
        return self._by_symbol.get(symbol.upper(), [])

    def asset_id(self, symbol: str, at: int | None, venue: str) -> str:
        for listing in self.listings(symbol):
            if listing.venue in (venue.lower(), "") and listing.in_force(at):
                return listing.asset
        return symbol.upper()

    def venue_symbol(self, asset: str, venue: str, at: int | None) -> str:
        asset, venue = asset.upper(), venue.lower()
        listed = [
            listing.symbol
            for listing in self._by_asset.get(asset, [])
            if listing.venue in (venue, "") and listing.in_force(at) and not listing.alias
        ]
        for symbol in (*listed, asset):
            if self.asset_id(symbol, at, venue) == asset:
                return symbol
        raise InputError(
            f"{venue} has no symbol for {asset}: there {asset} means "
            f"{self.asset_id(asset, at, venue)}; use that id, or another venue"
        )


def _precedence(listing: SymbolListing) -> tuple[bool, int]:
    """Venues before general use, and the newest name first."""
    return not listing.venue, -(listing.since or EARLIEST)


def _check_one_holder(listings: list[SymbolListing]) -> None:
    for one, other in combinations(listings, 2):
        if one.venue == other.venue and one.overlaps(other):
            raise ValueError(
                f"{one.asset} and {other.asset} both hold {one.symbol} "
                f"{f'on {one.venue}' if one.venue else 'in general use'} at one time; "
                "end one with `until`"
            )
