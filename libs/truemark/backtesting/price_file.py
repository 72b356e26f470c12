"""Writing a price method's series: by the column kernel where it can, or else by the engine."""

from collections.abc import Callable, Sequence
from itertools import chain, islice
from pathlib import Path
from shutil import copyfileobj

from truemark.backtesting.series_rules import SeriesOptions, reader_of
from truemark.kernel.vwap_median import written_series
from truemark.outputs import replacing, write_prices
from truemark.readers.options import ReadOptions


def write_price_file(
    name: str,
    paths: Sequence[Path],
    options: SeriesOptions,
    read_options: ReadOptions,
    out: Path,
    progress: Callable[[float], None],
) -> list[str]:
    """Returns the notes."""
    with written_series(reader_of(name, options).price, paths, read_options, progress) as written:
        if written:
            with replacing(out) as file:
                copyfileobj(written.file, file.buffer)
            return written.notes
    return write_by_engine(name, paths, options, read_options, out, progress)


def write_by_engine(
    name: str,
    paths: Sequence[Path],
    options: SeriesOptions,
    read_options: ReadOptions,
    out: Path,
    progress: Callable[[float], None] | None = None,
) -> list[str]:
    # The engine's steps and the layouts are slow to import, and the kernel needs none of them.
    from truemark.backtesting.price_series import price_series
    from truemark.readers.reader import read_dataset

    dataset = read_dataset(paths, read_options)
    rows = price_series(name, dataset, options, progress)
    first = list(islice(rows, 1))
    with replacing(out) as file:
        write_prices(file, chain(first, rows))
    if first:
        return dataset.notes
    return [*dataset.notes, "no window gave a price; check --min-venues and --outlier-guard"]
