"""Leaving out a block's repeated trades, and hashing the ids of the others."""

from collections.abc import Sequence

import numpy as np

from truemark.kernel.arrays import WORD, Bytes, Flags, Words
from truemark.kernel.cells import Cells
from truemark.kernel.groups import hashed, numbered
from truemark.kernel.table import Table
from truemark.readers.declining import provided

_LONGEST = 128
_LOWER_CASE = np.uint8(0x20)
_STAND_FOR_NONE = (b"nan", b"na", b"null", b"none")


def without_repeats(table: Table, markets: Sequence[Words]) -> tuple[Flags, Words]:
    """The rows that are not exact copies, and the sorted hashes of their markets and ids."""
    ids = table["id"]
    hashes, has_id = hashed([*markets, _plain(ids)]), ids.lengths > 0
    is_kept = np.ones_like(has_id)
    ordered = np.sort(hashes[has_id])
    if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        rows = np.flatnonzero(has_id & np.isin(hashes, twice))
        _, originals = numbered([table.lines().only(rows).words()])
        is_kept[np.delete(rows, originals)] = False
        ordered = np.sort(hashes[has_id & is_kept])
    return is_kept, ordered


def _plain(ids: Cells) -> Words:
    """Ids that the general reader takes as they are written."""
    provided(ids.lengths.max() <= _LONGEST, "short ids")
    words = ids.words()
    characters = words.view(np.uint8)
    is_plain = (characters == 0) | _between(characters, "0", "9")
    if not is_plain.all():
        is_plain |= _between(characters | _LOWER_CASE, "a", "z")
        provided(is_plain[:, 0].all(), "ids that start with a letter or a digit")
        for mark in b"_:-":
            is_plain |= characters == mark
        provided(is_plain.all(), "plain ids")
        lower = int.from_bytes(bytes([_LOWER_CASE]) * WORD)
        firsts = words[:, 0] | lower
        for word in _STAND_FOR_NONE:
            provided((firsts != int.from_bytes(word, "little") | lower).all(), "real ids")
    return words


def _between(characters: Bytes, first: str, last: str) -> Flags:
    return (characters >= ord(first)) & (characters <= ord(last))
