"""Telling futures, swaps and options from spot markets, by their venue or their symbol."""

import re
from contextlib import suppress

import polars as pl

from truemark.readers.pairs import split_pair
from truemark.readers.table import Table

_VENUE = re.compile(r".*-(futures|delivery|swap|options?|derivatives|perps|dm)|cryptofacilities")
# These write their few spot pairs, and nothing else, as XBT_USDT.
_MOSTLY_DERIVATIVES = ("bitmex", "deribit")
_SPOT_THERE = re.compile(r"[A-Z0-9]+_[A-Z]+")
# PI_XBTUSD, BTC-USDT-SWAP, BTCUSD_PERP, BTCF0:USTF0, BTCUSD_200925, BTC-27MAR20.
_MARKS = re.compile(
    r"^[PF][IF]_|(?<=\w\w)[-_]?PERP(ETUAL)?$|[-_]SWAP$|F0(?=:|$)|[-_](\d{6}|\d\d?[A-Z]{3}\d\d)(?=-|$)"
)
_IN_FILE_NAME = re.compile(r"(?<=[-_ ])(perp|perpetuals?|futures|swap)(?![a-z])", re.IGNORECASE)


def admit_derivatives(table: Table, evidence: str) -> None:
    if not table.options.allow_derivatives:
        table.fail(
            f"{evidence}. Derivatives are not spot prices; "
            "leave the file out, or give --allow-derivatives to use it all the same"
        )
    table.note(f"{evidence}: derivatives are used as if spot, and sizes may count contracts")


def screen_derivatives(table: Table, venues: tuple[str, ...] = ()) -> None:
    """`venues` are names that mean derivatives in this layout alone.

    A file with base and quote columns is taken at its word.
    """
    if "base" in table:
        return
    if "pair" not in table:
        if match := _IN_FILE_NAME.search(table.stem):
            admit_derivatives(table, f"its name says {match[0]}")
        return
    venue_column = pl.col("venue") if "venue" in table else pl.lit("")
    markets = table.cells.select(venue=venue_column, pair="pair").drop_nulls().unique()
    underlying = {}
    for venue, written in sorted(markets.iter_rows()):
        pair = written.upper()
        if venue in venues or _is_derivative(venue, pair):
            place = f" on {venue}" if venue else ""
            admit_derivatives(table, f"{written}{place} is a future, a swap or an option")
            underlying[written] = _underlying(pair)
    if underlying:
        table.put(pair=pl.col("pair").replace(underlying))


def _is_derivative(venue: str, pair: str) -> bool:
    if venue in _MOSTLY_DERIVATIVES and not _SPOT_THERE.fullmatch(pair):
        return True
    return bool(_VENUE.fullmatch(venue) or _MARKS.search(pair))


def _underlying(pair: str) -> str:
    bare = _MARKS.sub("", pair)
    with suppress(ValueError):
        return "-".join(split_pair(bare))
    # BTC-PERPETUAL is in dollars. An option's price is not the coin's, so it stays unreadable.
    return f"{bare}-USD" if bare.isalpha() and bare != pair else pair
