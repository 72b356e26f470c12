"""Symbols to asset ids over a whole column. Only this module of the package needs Polars."""

import polars as pl

from truemark.assets import symbol_listings
from truemark.assets.symbols import SymbolListing


def resolve_symbols(frame: pl.DataFrame, column: str) -> pl.DataFrame:
    """Replace a column's symbols with asset ids, by each row's `time` and `venue`, if any.

    Only the distinct symbols are looked up, so a column of ids costs one scan.
    """
    symbols = frame[column].unique().drop_nulls().cast(pl.String).to_list()
    listings = [listing for symbol in symbols for listing in symbol_listings(symbol)]
    upper_case = {symbol: symbol.upper() for symbol in symbols if symbol != symbol.upper()}
    venues = _venues_as_written(frame) if any(listing.venue for listing in listings) else {}
    listings = [listing for listing in listings if not listing.venue or listing.venue in venues]
    if not upper_case and all(listing.asset == listing.symbol for listing in listings):
        return frame

    text = pl.col(column).cast(pl.String)
    frame = frame.with_columns(text.replace(upper_case) if upper_case else text)
    resolved = pl.col(column)
    # Built from the inside out, so that the listing with precedence is tested first.
    for listing in reversed(list(dict.fromkeys(listings))):
        applies = _applies(listing, column, venues)
        resolved = pl.when(applies).then(pl.lit(listing.asset)).otherwise(resolved)
    return frame.with_columns(resolved.alias(column))


def _venues_as_written(frame: pl.DataFrame) -> dict[str, list[str]]:
    written: dict[str, list[str]] = {}
    if "venue" in frame.columns:
        for venue in frame["venue"].unique().drop_nulls().cast(pl.String):
            written.setdefault(venue.lower(), []).append(venue)
    return written


def _applies(listing: SymbolListing, column: str, venues: dict[str, list[str]]) -> pl.Expr:
    applies = pl.col(column) == listing.symbol
    if listing.venue:
        applies &= pl.any_horizontal(pl.col("venue") == name for name in venues[listing.venue])
    if listing.since is not None:
        applies &= pl.col("time") >= listing.since
    if listing.until is not None:
        applies &= pl.col("time") < listing.until
    return applies
