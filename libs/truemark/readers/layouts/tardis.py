"""Tardis's trades and quotes. The venue's own time is used, not the time of capture."""

from functools import partial

from truemark.readers.file_report import FileKind
from truemark.readers.layouts.layout import Layout
from truemark.readers.layouts.markets import read_quotes, read_trades

_ALIASES = {"exchange": "venue", "symbol": "pair", "timestamp": "time"}
_COMMON = ("venue", "pair", "time")
# Tardis gives these plain names to venues' derivatives.
_DERIVATIVES = ("bybit", "phemex", "delta", "dydx", "dydx-v4", "hyperliquid")

TRADES = Layout(
    "Tardis",
    FileKind.TRADES,
    partial(read_trades, derivatives=_DERIVATIVES),
    needs=(*_COMMON, "price", "size"),
    marks=("local_timestamp", "id"),
    optional=("id",),
    # Order book updates have all the other columns.
    never=("is_snapshot",),
    aliases=_ALIASES | {"amount": "size"},
)
QUOTES = Layout(
    "Tardis",
    FileKind.QUOTES,
    partial(read_quotes, derivatives=_DERIVATIVES),
    needs=(*_COMMON, "bid", "ask"),
    marks=("local_timestamp",),
    aliases=_ALIASES | {"bid_price": "bid", "ask_price": "ask"},
)
