"""What all layouts of trades and quotes share, once their columns have the usual names."""

import polars as pl

from truemark.assets import resolve_symbols
from truemark.readers.dataset import SCHEMAS
from truemark.readers.derivatives import screen_derivatives
from truemark.readers.file_report import FileKind
from truemark.readers.identity import identify_pair, identify_venue
from truemark.readers.numbers import not_positive, parse_numbers
from truemark.readers.pairs import DOLLAR_COINS
from truemark.readers.table import LINE, Table
from truemark.readers.times import parse_times


def read_trades(
    table: Table, venue: str | None = None, derivatives: tuple[str, ...] = ()
) -> pl.DataFrame:
    """Trades with no positive price or size stay, for the price methods to set aside."""
    table.require(["time"])
    parse_times(table, "time")
    parse_numbers(table, "price", "size")
    blank = pl.any_horizontal(pl.col("price", "size").is_null())
    table.leave_out(blank, "with a blank price or size")
    _parse_ids(table)
    return _of_markets(table, FileKind.TRADES, venue, derivatives)


def read_quotes(table: Table, derivatives: tuple[str, ...] = ()) -> pl.DataFrame:
    table.require(["time"])
    parse_times(table, "time")
    parse_numbers(table, "bid", "ask")
    table.leave_out(pl.any_horizontal(pl.col("bid", "ask").is_null()), "with a blank bid or ask")
    table.leave_out(not_positive("bid") | not_positive("ask"), "with no positive bid or ask")
    return _of_markets(table, FileKind.QUOTES, None, derivatives)


def _take_as_usd(table: Table) -> None:
    """A dollar coin can lose its peg, so only the user may say that it is a dollar."""
    for quote in sorted(table.cells["quote"].unique()):
        if quote in table.options.at_par:
            table.note(f"{quote} prices are taken as USD")
            table.put(quote=pl.col("quote").replace(quote, "USD"))
        elif quote in DOLLAR_COINS:
            table.note(f"{quote} prices are not taken as USD; to do so, give --as-usd {quote}")


def _of_markets(
    table: Table, kind: FileKind, venue: str | None, derivatives: tuple[str, ...]
) -> pl.DataFrame:
    identify_venue(table, venue)
    screen_derivatives(table, derivatives)
    identify_pair(table)
    _take_as_usd(table)
    return resolve_symbols(table.cells.select(*SCHEMAS[kind], LINE), "base")


def _parse_ids(table: Table) -> None:
    """Ids are compared as text, so what spreadsheets and data frames do to numbers matters."""
    if "id" not in table:
        table.put(id=pl.lit(""))
        return
    ids = pl.col("id")
    if not table.cells["id"].str.contains(r"^[0-9]*$").all():
        table.refuse(
            "id",
            ids.str.contains(r"^[0-9]([.,][0-9]+)?[eE]\+[0-9]+$"),
            "is an id that may have lost digits; use the original file, with ids in full",
        )
        table.refuse(
            "id",
            ids.str.contains(r"(?i)^(nan|n/?a|null|none|-|#.*[!?]|#n/a)$"),
            "is not an id; leave the cell blank for a trade that has none",
        )
        whole = r"^([0-9]+)[.,]0$"
        if table.cells["id"].str.contains(whole).any():
            table.note("read ids such as 12.0 as 12")
            ids = ids.str.replace(whole, "$1")
    table.put(id=ids.fill_null(""))
