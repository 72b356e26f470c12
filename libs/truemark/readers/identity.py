"""Which venue, pair or asset rows are about, and whether that is a spot market.

The answer comes from the rows' own columns, or else from the file's name, or else from an option.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import polars as pl

from truemark.assets import asset_id, builtin_assets
from truemark.errors import InputError
from truemark.readers.names import label, split_pair, symbol
from truemark.readers.table import Table, quoted

_T = TypeVar("_T")

# bitcoincharts: krakenUSD, whose base is BTC.
_VENUE_AND_CURRENCY = re.compile(r"(?P<venue>[A-Z0-9]?[a-z][a-z0-9]+)(?P<quote>[A-Z]{3})")
# A pair in capitals, alone or between a venue and anything else: kraken_ETH-USD_2021.
_VENUE_AND_PAIR = re.compile(
    r"((?P<venue>[A-Za-z][a-z0-9]+)[-_])?(?P<pair>[A-Z0-9]+([-_][A-Z]{3,5})?)([-_ ][^A-Z].*)?"
)
_NOT_VENUES = frozenset(("trades", "quotes", "ticks", "data", "prices", "export", "spot", "my"))

_DERIVATIVES_VENUE = re.compile(
    r".*-(futures|delivery|swap|options?|derivatives|perps|dm)|cryptofacilities"
)
# These write their few spot pairs, and nothing else, as XBT_USDT.
_MOSTLY_DERIVATIVES = ("bitmex", "deribit")
_SPOT_THERE = re.compile(r"[A-Z0-9]+_[A-Z]+")
# PI_XBTUSD, BTC-USDT-SWAP, BTCUSD_PERP, BTCF0:USTF0, BTCUSD_200925, BTC-27MAR20.
_DERIVATIVE_MARKS = re.compile(
    r"^[PF][IF]_|(?<=\w\w)[-_]?PERP(ETUAL)?$|[-_]SWAP$|F0(?=:|$)|[-_](\d{6}|\d\d?[A-Z]{3}\d\d)(?=-|$)"
)
_DERIVATIVE_FILE_NAME = re.compile(
    r"(?<=[-_ ])(perp|perpetuals?|futures|swap)(?![a-z])", re.IGNORECASE
)


def parse_names(table: Table, normalise: Callable[[str], str], *columns: str) -> None:
    """`normalise` gives a name's one form, or raises a ValueError. A column may be absent."""
    for column in (column for column in columns if column in table):
        changed = {}
        for text in sorted(table.cells[column].unique().drop_nulls()):
            try:
                name = normalise(text)
            except ValueError as error:
                table.reject_value(column, text, str(error))
            if name != text:
                changed[text] = name
        table.put(**{column: pl.col(column).replace(changed)})


def named_market(stem: str) -> tuple[str | None, tuple[str, str] | None]:
    """The venue and the pair that a file's name gives, if it gives them."""
    venue, pair = None, None
    if match := _VENUE_AND_CURRENCY.fullmatch(stem):
        venue, pair = match["venue"].lower(), ("BTC", match["quote"])
    elif match := _VENUE_AND_PAIR.fullmatch(stem):
        with suppress(ValueError):
            venue, pair = (match["venue"] or "").lower(), split_pair(match["pair"])
    return venue if venue and venue not in _NOT_VENUES else None, pair


def is_bitcoincharts_name(stem: str) -> bool:
    return bool(_VENUE_AND_CURRENCY.fullmatch(stem))


def identify_venue(table: Table, usual: str | None = None) -> None:
    """`usual` is the venue that publishes files of this layout."""
    if "venue" in table:
        table.require(["venue"])
        parse_names(table, label, "venue")
        return
    given = _option("--venue", table.options.venue, label)
    venue = _settle(table, "venue", "kraken", named_market(table.stem)[0], given, usual)
    table.put(venue=pl.lit(venue))


def identify_pair(table: Table) -> None:
    if "base" in table or "quote" in table:
        if missing := {"base", "quote"} - set(table.cells.columns):
            table.fail(f"lacks the column {missing.pop()}; a pair needs both base and quote")
        table.require(["base", "quote"])
        parse_names(table, symbol, "base", "quote")
    elif "pair" in table:
        table.require(["pair"])
        parse_names(table, lambda text: _stated_pair(table, text), "pair")
        parts = pl.col("pair").str.split_exact("/", 1).struct
        table.put(base=parts[0], quote=parts[1])
    else:
        named, given = named_market(table.stem)[1], _given_pair(table)
        pair = _settle(table, "pair", "BTC-USD", named and "/".join(named), given)
        base, quote = pair.split("/")
        table.put(base=pl.lit(base), quote=pl.lit(quote))


def identify_asset(table: Table, named: str | None = None) -> None:
    """`named` is the asset in a name that only this layout's files have."""
    if "asset" in table:
        table.require(["asset"])
        parse_names(table, symbol, "asset")
        return
    given = _option("--asset", table.options.asset, symbol)
    # Only a registered symbol counts: btc.csv names an asset, and data.csv does not.
    if not named and asset_id(table.stem) in {asset.id for asset in builtin_assets().assets}:
        named = table.stem
    table.put(asset=pl.lit(_settle(table, "asset", "BTC", named and named.upper(), given)))


def _given_pair(table: Table) -> str | None:
    pair = _option("--pair", table.options.pair, split_pair)
    return pair and "/".join(pair)


def _stated_pair(table: Table, text: str) -> str:
    """--pair says where to split a symbol that could be split in several places."""
    given = _given_pair(table)
    if given and given.replace("/", "") == text.upper():
        return given
    try:
        return "/".join(split_pair(text))
    except ValueError as error:
        raise ValueError(f"{error}, here or after --pair") from None


def _option(flag: str, text: str | None, normalise: Callable[[str], _T]) -> _T | None:
    try:
        return None if text is None else normalise(text)
    except ValueError as error:
        raise InputError(f"{flag}: {quoted(text)} {error}") from None


def _settle(
    table: Table,
    what: str,
    example: str,
    named: str | None,
    given: str | None,
    usual: str | None = None,
) -> str:
    # An option is meant for one file, but reaches all: it must not relabel the others.
    if named:
        if given not in (None, named):
            table.note(f"the {what} is {named}, as the file's name says, not --{what} {given}")
        elif not is_bitcoincharts_name(table.stem):
            table.note(f"took the {what} {named} from the file's name")
        return named
    if given:
        return given
    if usual:
        table.note(f"took the venue as {usual}, whose layout this is; if not, give --venue")
        return usual
    raise InputError(
        f"{table.name}: has no {what} column, and its name gives no {what}; "
        f"add the column, or give it as in --{what} {example}"
    )


def admit_derivatives(table: Table, evidence: str) -> None:
    if not table.options.allow_derivatives:
        table.fail(
            f"{evidence}. Derivatives are not spot prices; "
            "leave the file out, or give --allow-derivatives to use it all the same"
        )
    table.note(f"{evidence}: derivatives are used as if spot, and sizes may count contracts")


def screen_derivatives(table: Table, venues: tuple[str, ...] = ()) -> None:
    """Stop at futures, swaps and options, unless the user allows them.

    `venues` are names that mean derivatives in this layout alone. A file with base and quote
    columns is taken at its word.
    """
    if "base" in table:
        return
    if "pair" not in table:
        if match := _DERIVATIVE_FILE_NAME.search(table.stem):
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
    return bool(_DERIVATIVES_VENUE.fullmatch(venue) or _DERIVATIVE_MARKS.search(pair))


def _underlying(pair: str) -> str:
    bare = _DERIVATIVE_MARKS.sub("", pair)
    with suppress(ValueError):
        return "-".join(split_pair(bare))
    # BTC-PERPETUAL is in dollars. An option's price is not the coin's, so it stays unreadable.
    return f"{bare}-USD" if bare.isalpha() and bare != pair else pair
