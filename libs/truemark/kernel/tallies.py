"""One block's traded value and size, for each market in each window."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from truemark.kernel.arrays import Integers, Words
from truemark.kernel.blocks import Columns
from truemark.kernel.groups import numbered, ranked
from truemark.kernel.numbers import read_numbers
from truemark.kernel.table import read_table
from truemark.kernel.terms import Terms, multiplied, summed, where_positive
from truemark.kernel.times import epoch_seconds
from truemark.kernel.trade_ids import without_repeats


@dataclass(frozen=True)
class Tally:
    # Counted from 1970.
    windows: Integers
    # Places in `names`.
    markets: Integers
    # Each is a market's columns in the file's order, with commas between.
    names: list[str]
    # These have the places of a price and of a size together.
    values: Terms
    sizes: Terms
    price_places: int
    size_places: int
    repeats: int
    id_hashes: Words


def tally(path: Path, block: range, columns: Columns, window_seconds: int) -> Tally:
    """A trade that is not positive adds nothing, but its window and its names still count."""
    table = read_table(path, block, columns)
    lines, id_hashes = len(table), np.empty(0, np.uint64)
    names = [cells.words() for cells in table.markets()]
    if "id" in columns.positions:
        is_kept, id_hashes = without_repeats(table, names)
        if not is_kept.all():
            table, names = table.only(is_kept), [words[is_kept] for words in names]
    markets, leading = numbered(names)
    groups, windows, markets = ranked(epoch_seconds(table["time"]) // window_seconds, markets)
    prices, sizes = read_numbers(table["price"]), read_numbers(table["size"])
    sizes.keep(where_positive(prices.terms))
    return Tally(
        windows,
        markets,
        _spelled([words.take(leading, 0) for words in names]),
        summed(multiplied(prices.terms, sizes.terms), groups, len(windows)),
        summed(sizes.terms, groups, len(windows)),
        prices.places,
        sizes.places,
        lines - len(table),
        id_hashes,
    )


def _spelled(names: list[Words]) -> list[str]:
    comma = np.full((len(names[0]), 1), ord(","), np.uint64)
    words = np.hstack([part for stretch in names for part in (stretch, comma)])
    words[:, -1] = ord("\n")
    return words.tobytes().translate(None, b"\0").decode().split("\n")[:-1]
