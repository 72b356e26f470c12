"""Datasets for backtests: the real ones, each read once, and small ones from text."""

from datetime import date
from functools import cache

from tests.support.shared import real_data
from truemark.readers.reader import read_dataset
from truemark.rulebooks import Overrides


@cache
def real(*names):
    return read_dataset([real_data(name) for name in names])


def written(folder, **files):
    """Each file is its CSV lines."""
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    return read_dataset([folder])


def options(start=None, end=None, **others):
    days = (day and date.fromisoformat(day) for day in (start, end))
    return Overrides(*days, **others)
