"""Proving that no two trades of a market share an id."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from truemark.kernel.arrays import Words
from truemark.readers.declining import provided

_SORTERS = 2
_BUCKETS = 32
_BUCKET_STARTS = np.array([n * 2**64 // _BUCKETS for n in range(1, _BUCKETS)], np.uint64)


class HashLedger:
    """Ids can clash across a whole file, so their hashes wait on disk, in buckets."""

    def __init__(self, buckets: Sequence[IO[bytes]]) -> None:
        self._buckets = buckets

    def add(self, ordered: Words) -> None:
        parts = np.split(ordered, ordered.searchsorted(_BUCKET_STARTS))
        for bucket, hashes in zip(self._buckets, parts, strict=True):
            bucket.write(hashes.data)

    def check_distinct(self) -> None:
        """Distinct hashes prove distinct ids."""
        # This is slow to import, and a file without ids never needs it.
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(_SORTERS) as pool:
            provided(all(pool.map(_is_distinct, self._buckets)), "each id once")


def _is_distinct(bucket: IO[bytes]) -> bool:
    bucket.seek(0)
    hashes = np.fromfile(bucket, np.uint64)
    hashes.sort()
    return bool((hashes[1:] != hashes[:-1]).all())


@contextmanager
def hash_ledger() -> Iterator[HashLedger]:
    with ExitStack() as stack:
        yield HashLedger([stack.enter_context(TemporaryFile()) for _ in range(_BUCKETS)])
