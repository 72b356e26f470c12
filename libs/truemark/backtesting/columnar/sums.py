"""Each market's traded value and size in each window, for one block of trades."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from truemark.backtesting.columnar.cells import Cells, Flags, Integers, NotPlainError, Words
from truemark.backtesting.columnar.groups import hashed, numbered, ranked
from truemark.backtesting.columnar.numbers import (
    Terms,
    are_positive,
    multiplied,
    read_numbers,
    summed,
    summed_together,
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

    asset: str
    venue: str
    quote: str


@dataclass(frozen=True)
class Sums:
    """The traded value and size of markets in windows, in order of window."""

    markets: list[MarketKey]
    # Each row's window, counted from 1970, and its market's place in `markets`.
    windows: Integers
    places: Integers
    # Price times size, with twice `MOST_PLACES` decimal places, and size, with `MOST_PLACES`.
    values: Terms
    sizes: Terms

    @classmethod
    def merged(cls, blocks: Sequence["Sums"]) -> "Sums":
        """One row for each window and market, in order of window and then of asset."""
        markets = sorted({market for block in blocks for market in block.markets})
        place_of = {market: place for place, market in enumerate(markets)}
        renumbered = [
            np.array([place_of[market] for market in block.markets]).take(block.places)
            for block in blocks
        ]
        all_windows = np.concatenate([block.windows for block in blocks])
        groups, windows, places = ranked(all_windows, np.concatenate(renumbered))
        by_block = np.split(groups, np.cumsum([len(block) for block in blocks[:-1]], dtype=int))
        values = summed_together([block.values for block in blocks], by_block, len(windows))
        sizes = summed_together([block.sizes for block in blocks], by_block, len(windows))
        return cls(markets, windows, places, values, sizes)

    def __len__(self) -> int:
        return len(self.windows)

    def since(self, window: int) -> "Sums":
        start = self.windows.searchsorted(window)
        values = [(weight, words[start:]) for weight, words in self.values]
        sizes = [(weight, words[start:]) for weight, words in self.sizes]
        return Sums(self.markets, self.windows[start:], self.places[start:], values, sizes)


@dataclass(frozen=True)
class TradeColumns:
    """A block of trades, grouped by window and market."""

    markets: list[MarketKey]
    # Each group's window, and its market's place in `markets`.
    windows: Integers
    places: Integers
    # Each trade's group, time in seconds, price and size.
    groups: Integers
    seconds: Integers
    prices: Cells
    sizes: Cells

    @classmethod
    def of_frame(cls, trades: "pl.DataFrame", every: int) -> "TradeColumns":
        """From rows of `Dataset.trades`, for windows that are `every` nanoseconds long."""
        seconds = trades["time"].to_numpy() // SECOND
        check_years(seconds)
        names = trades["base"] + "," + trades["venue"] + "," + trades["quote"]
        places, examples = numbered([cells_of(names).words()])
        markets = [MarketKey(*name.split(",")) for name in names.gather(examples)]
        groups, windows, places = ranked(seconds // (every // SECOND), places)
        prices, sizes = cells_of(trades["price"]), cells_of(trades["size"])
        return cls(markets, windows, places, groups, seconds, prices, sizes)

    def span(self) -> range:
        """The seconds from the first trade to the last."""
        return range(self.seconds.min(), self.seconds.max() + 1)

    def sums(self, is_counted: Flags | None = None) -> Sums:
        """A trade without a positive price and size adds nothing, but still has a row."""
        prices, sizes = read_numbers(self.prices), read_numbers(self.sizes)
        zero_unless(are_positive(prices), sizes)
        if is_counted is not None:
            zero_unless(is_counted, sizes)
        values = summed(multiplied(prices, sizes), self.groups, len(self.windows))
        sizes = summed(sizes, self.groups, len(self.windows))
        return Sums(self.markets, self.windows, self.places, values, sizes)

    def id_hashes(self, ids: Words) -> Words:
        """A hash of each trade's market and id. Forked processes agree on Python's own hashes."""
        markets = np.array([hash(market) for market in self.markets]).view(np.uint64)
        return hashed([markets.take(self.places).take(self.groups)[:, None], ids])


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
