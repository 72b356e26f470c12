"""The built-in asset register, read on first use: stable ids, symbols, tags and emissions."""

from functools import cache
from importlib import resources

from truemark.assets.register import Register, parse_register
from truemark.assets.symbols import SymbolListing
from truemark.engine.inputs import AssetSet, TagSet

_FILE = "assets.toml"


@cache
def _register() -> Register:
    text = resources.files("truemark.assets").joinpath(_FILE).read_text(encoding="utf-8")
    return parse_register(text, _FILE)


def asset_id(symbol: str, at: int | None = None, venue: str = "") -> str:
    """The asset that a symbol meant on a venue at a time, or means today.

    An unknown symbol is its own id, in upper case.
    """
    return _register().symbols.asset_id(symbol, at, venue)


def symbol_listings(symbol: str) -> list[SymbolListing]:
    """Every meaning that a symbol has had, in order of precedence."""
    return _register().symbols.listings(symbol)


def venue_symbol(asset: str, venue: str, at: int | None = None) -> str:
    """What a venue's stream called an asset at a time, or calls it today.

    Raises InputError where the only candidate means another asset on that venue.
    """
    return _register().symbols.venue_symbol(asset, venue, at)


def vendor_id(asset: str, vendor: str) -> str | None:
    """A vendor's own key for an asset, where the register has it."""
    return _register().vendor_ids.get((asset.upper(), vendor.lower()))


def builtin_assets() -> AssetSet:
    return AssetSet(list(_register().assets))


def builtin_tags() -> TagSet:
    return TagSet(list(_register().tags))
