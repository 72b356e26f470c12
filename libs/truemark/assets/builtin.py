"""Look-ups in the register that ships with Truemark, which is read on first use."""

from functools import cache
from importlib import resources
from typing import TYPE_CHECKING

from truemark.assets.register import Register, parse_register
from truemark.engine.inputs import AssetSet, TagSet

if TYPE_CHECKING:
    import polars as pl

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


def resolve_symbols(frame: "pl.DataFrame", column: str) -> "pl.DataFrame":
    """Replace a column's symbols with asset ids, by each row's `time` and `venue`, if any."""
    # Polars is slow to import, and a feed needs only single look-ups.
    from truemark.assets.frames import resolve_column

    return resolve_column(_register().symbols, frame, column)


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
