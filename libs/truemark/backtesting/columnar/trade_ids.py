"""Finding the trades that share an id, in one block and across all of them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import IO

import numpy as np

from truemark.backtesting.columnar.cells import WORD, Bytes, Cells, Flags, Words, expect
from truemark.backtesting.columnar.groups import numbered

BUCKETS = 32
_BUCKET_STARTS = np.array([n * 2**64 // BUCKETS for n in range(1, BUCKETS)], np.uint64)
_LOWER_CASE = np.uint8(0x20)
_STAND_FOR_NONE = (b"nan", b"na", b"null", b"none")


def plain_ids(ids: Cells) -> Words:
    """The ids' words, provided that the general reader would take each as it is written."""
    words = ids.words()
    characters = words.view(np.uint8)
    is_plain = (characters == 0) | _between(characters, "0", "9")
    if not is_plain.all():
        is_plain |= _between(characters | _LOWER_CASE, "a", "z")
        expect(is_plain[:, 0].all(), "ids that start with a letter or a digit")
        for mark in b"_:-":
            is_plain |= characters == mark
        expect(is_plain.all(), "plain ids")
        lower = int.from_bytes(bytes([_LOWER_CASE]) * WORD)
        firsts = words[:, 0] | lower
        for word in _STAND_FOR_NONE:
            expect((firsts != int.from_bytes(word, "little") | lower).all(), "real ids")
    return words


def _between(characters: Bytes, first: str, last: str) -> Flags:
    return (characters >= ord(first)) & (characters <= ord(last))


def without_copies(lines: Cells, hashes: Words, has_id: Flags) -> tuple[Flags, Words]:
    """Which lines do not repeat another one with an id, and the sorted hashes of their ids."""
    is_kept = np.ones_like(has_id)
    ordered = np.sort(hashes[has_id])
    if len(repeated := _repeats(ordered)):
        rows = np.flatnonzero(has_id & np.isin(hashes, repeated))
        _, originals = numbered([lines.only(rows).words()])
        is_kept[np.delete(rows, originals)] = False
        ordered = np.sort(hashes[has_id & is_kept])
        expect(not len(_repeats(ordered)), "copies that are written alike")
    return is_kept, ordered


def _repeats(ordered: Words) -> Words:
    repeats: Words = ordered[1:][ordered[1:] == ordered[:-1]]
    return repeats


class IdHashes:
    """The hashes of all ids. They wait in temporary files, to be compared a bucket at a time."""

    def __init__(self, buckets: Sequence[IO[bytes]]) -> None:
        self._buckets = buckets

    def add(self, ordered: Words) -> None:
        edges = [0, *ordered.searchsorted(_BUCKET_STARTS).tolist(), len(ordered)]
        for bucket, (start, stop) in zip(self._buckets, pairwise(edges), strict=True):
            bucket.write(ordered[start:stop].data)

    def are_distinct(self) -> bool:
        """Distinct hashes prove distinct ids."""
        for bucket in self._buckets:
            bucket.seek(0)
            if len(_repeats(np.sort(np.fromfile(bucket, np.uint64)))):
                return False
        return True
