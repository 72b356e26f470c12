"""The public look-ups in the asset register. The register itself is internal, in `assets`."""

from truemark.assets import asset_id, vendor_id, venue_symbol
from truemark.assets.symbol_columns import resolve_symbols

__all__ = ["asset_id", "resolve_symbols", "vendor_id", "venue_symbol"]
