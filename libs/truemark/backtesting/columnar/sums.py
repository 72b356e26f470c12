"""Each market's traded value and size in each window, for one block of trades."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from truemark.backtesting.columnar.cells import Cells, Flags, Integers, NotPlainError, Words
from truemark.backtesting.columnar.groups import hashed, numbered, ranked
from truemark.backtesting.columnar.numbers import (
    are_positive,
    multiplied,
    read_numbers,
    summed,
    zero_unless,
)
from truemark.backtesting.columnar.times import check_years
from truemark.engine.instants import SECOND

if TYPE_CHECKING:
    import polars as pl


# How many rows of a frame are summed at a time.
FRAME_ROWS = 50_000


class UnsuitedError(Exception):
    """The input has to go a slower way. The message gives the reason, and then the remedy."""


class MarketKey(NamedTuple):
    """Where a trade took place, with its symbol resolved to an asset."""

    venue: str
    asset: str
    quote: str


@dataclass(frozen=True)
class Sums:
    """A row for each market in each window in which it has trades, in order of window."""

    # The first and the last second with a trade.
    span: tuple[int, int]
    # Counted from 1970.
    windows: list[int]
    markets: list[MarketKey]
    # Price times size, with twice `MOST_PLACES` decimal places, and size, with `MOST_PLACES`.
    values: list[int]
    sizes: list[int]


@dataclass(frozen=True)
class TradeColumns:
    """A block of trades, grouped by window and market."""

    # Since 1970, for each trade.
    seconds: Integers
    # Each trade's group, and each group's window and market.
    groups: Integers
    windows: Integers
    markets: list[MarketKey]
    prices: Cells
    sizes: Cells

    @classmethod
    def of_frame(cls, trades: "pl.DataFrame", every: int) -> "TradeColumns":
        """From rows of `Dataset.trades`, for windows that are `every` nanoseconds long."""
        seconds = trades["time"].to_numpy() // SECOND
        check_years(seconds)
        names = trades["venue"] + "," + trades["base"] + "," + trades["quote"]
        numbers, examples = numbered([cells_of(names).words()])
        distinct = [MarketKey(*name.split(",")) for name in names.gather(examples)]
        groups, windows, numbers = ranked(seconds // (every // SECOND), numbers)
        markets = [distinct[number] for number in numbers.tolist()]
        prices, sizes = cells_of(trades["price"]), cells_of(trades["size"])
        return cls(seconds, groups, windows, markets, prices, sizes)

    def sums(self, is_counted: Flags | None = None) -> Sums:
        """A trade without a positive price and size adds nothing, but still has a row."""
        prices, sizes = read_numbers(self.prices), read_numbers(self.sizes)
        zero_unless(are_positive(prices), sizes)
        if is_counted is not None:
            zero_unless(is_counted, sizes)
        return Sums(
            (int(self.seconds.min()), int(self.seconds.max())),
            self.windows.tolist(),
            self.markets,
            summed(multiplied(prices, sizes), self.groups, len(self.windows)),
            summed(sizes, self.groups, len(self.windows)),
        )

    def id_hashes(self, ids: Words) -> Words:
        """A hash of each trade's market and id. Forked processes agree on Python's own hashes."""
        markets = np.array([hash(market) for market in self.markets]).view(np.uint64)
        return hashed([markets.take(self.groups)[:, None], ids])


def frame_sums(
    trades: "pl.DataFrame", every: int, progress: Callable[[float], None]
) -> Iterator[Sums]:
    """The sums of `Dataset.trades`, a block at a time."""
    for start in range(0, len(trades), FRAME_ROWS):
        with checking_limits():
            sums = TradeColumns.of_frame(trades.slice(start, FRAME_ROWS), every).sums()
        yield sums
        progress(min((start + FRAME_ROWS) / len(trades), 1))


@contextmanager
def checking_limits() -> Iterator[None]:
    """What the general reader gives is plain, so it can only be too large or too long."""
    try:
        yield
    except NotPlainError as error:
        raise UnsuitedError(f"the fast path {error}; correct the rows that differ") from None


def cells_of(texts: "pl.Series") -> Cells:
    lengths = texts.str.len_bytes().to_numpy().astype(np.int64)
    return Cells.of(texts.str.join("").item().encode(), lengths)
