"""Symbol resolution over a whole column."""

import polars as pl

from truemark.assets.symbols import SymbolListing, SymbolTable


def resolve_column(table: SymbolTable, frame: pl.DataFrame, column: str) -> pl.DataFrame:
    """Only the distinct symbols are looked up, so a column of ids costs one scan."""
    symbols = frame[column].unique().drop_nulls().cast(pl.String).to_list()
    listings = [listing for symbol in symbols for listing in table.listings(symbol)]
    spellings = {symbol: symbol.upper() for symbol in symbols if symbol != symbol.upper()}
    venues = _venue_spellings(frame) if any(listing.venue for listing in listings) else {}
    listings = [listing for listing in listings if not listing.venue or listing.venue in venues]
    if not spellings and all(listing.asset == listing.symbol for listing in listings):
        return frame

    text = pl.col(column).cast(pl.String)
    frame = frame.with_columns(text.replace(spellings) if spellings else text)
    resolved = pl.col(column)
    # Built from the inside out, so that the listing with precedence is tested first.
    for listing in reversed(list(dict.fromkeys(listings))):
        applies = _applies(listing, column, venues)
        resolved = pl.when(applies).then(pl.lit(listing.asset)).otherwise(resolved)
    return frame.with_columns(resolved.alias(column))


def _venue_spellings(frame: pl.DataFrame) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    if "venue" in frame.columns:
        for venue in frame["venue"].unique().drop_nulls().cast(pl.String):
            spellings.setdefault(venue.lower(), []).append(venue)
    return spellings


def _applies(listing: SymbolListing, column: str, venues: dict[str, list[str]]) -> pl.Expr:
    applies = pl.col(column) == listing.symbol
    if listing.venue:
        applies &= pl.any_horizontal(pl.col("venue") == name for name in venues[listing.venue])
    if listing.since is not None:
        applies &= pl.col("time") >= listing.since
    if listing.until is not None:
        applies &= pl.col("time") < listing.until
    return applies
