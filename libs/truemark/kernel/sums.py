"""Each venue's traded value and size for each asset in each window."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from truemark.kernel.arrays import Integers, Longs, Words
from truemark.kernel.groups import ranked
from truemark.kernel.markets import NOT_COUNTED, Markets
from truemark.kernel.proviso import fits
from truemark.kernel.tallies import Tally
from truemark.kernel.terms import Terms, as_longs, summed, where_positive


@dataclass(frozen=True)
class Sums:
    """A row for each venue that traded, in order of window and then of asset."""

    windows: Integers
    assets: Integers
    values: Longs
    sizes: Longs
    # A value has this many places more than a size.
    price_places: int


def joined(tallies: Sequence[Tally], markets: Markets, due: range) -> Sums:
    """The windows that are due, at the finest scale that any of the tallies needs."""
    windows = np.concatenate([tally.windows for tally in tallies])
    numbers = [markets.numbers(tally.names).take(tally.markets) for tally in tallies]
    assets, venues = markets.resolved(np.concatenate(numbers), windows)
    # A group for each window, asset and venue, in that order.
    pairs, assets, _ = ranked(assets, venues)
    groups, windows, pairs = ranked(windows, pairs)
    assets = assets.take(pairs)

    price_places = max(tally.price_places for tally in tallies)
    size_places = max(tally.size_places for tally in tallies)
    values, sizes = _Column(len(windows)), _Column(len(windows))
    stops = np.cumsum([len(tally.windows) for tally in tallies])
    for tally, rows in zip(tallies, np.split(groups, stops[:-1]), strict=True):
        finer = size_places - tally.size_places
        sizes.add(tally.sizes, finer, rows)
        values.add(tally.values, finer + price_places - tally.price_places, rows)

    size_terms, is_due = sizes.totals(), (due.start <= windows) & (windows < due.stop)
    kept = np.flatnonzero(is_due & (assets != NOT_COUNTED) & where_positive(size_terms))
    value, size = as_longs(values.totals(), kept), as_longs(size_terms, kept)
    fits(max(value.max(initial=0), size.max(initial=0)))
    return Sums(windows.take(kept), assets.take(kept), value, size, price_places)


class _Column:
    """Terms of one weight are summed as words, since Python's integers are slow."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._parts: dict[int, list[tuple[Words, Integers]]] = defaultdict(list)

    def add(self, terms: Terms, more_places: int, groups: Integers) -> None:
        for weight, words in terms:
            self._parts[weight * 10**more_places].append((words, groups))

    def totals(self) -> Terms:
        terms: Terms = []
        for weight, parts in self._parts.items():
            words, groups = (np.concatenate(each) for each in zip(*parts, strict=True))
            terms += summed([(weight, words)], groups, self._count)
        return terms
