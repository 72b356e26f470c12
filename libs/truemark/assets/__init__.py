"""The built-in asset register: stable ids, symbols, tags and emission schedules."""

from truemark.assets.builtin import (
    asset_id,
    builtin_assets,
    builtin_tags,
    resolve_symbols,
    vendor_id,
    venue_symbol,
)

__all__ = [
    "asset_id",
    "builtin_assets",
    "builtin_tags",
    "resolve_symbols",
    "vendor_id",
    "venue_symbol",
]
