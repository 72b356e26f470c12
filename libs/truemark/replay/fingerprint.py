"""A hash of what a dataset says, however its files were named, ordered or spelled."""

from hashlib import sha256

from truemark.engine.rulebook import to_json
from truemark.readers.dataset import Dataset


def fingerprint_of(dataset: Dataset) -> str:
    digest = sha256(to_json([dataset.tags, dataset.directives]).encode())
    for frame in (dataset.trades, dataset.quotes, dataset.market, dataset.fx):
        for rows in frame.iter_slices(100_000):
            digest.update(rows.write_csv().encode())
    return digest.hexdigest()
