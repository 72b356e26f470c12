"""Input files, read into exact frames whose order never depends on the order of the input."""

from importlib import import_module
from typing import TYPE_CHECKING

from truemark.readers.file_report import FileKind, FileReport
from truemark.readers.options import ReadOptions

if TYPE_CHECKING:
    from truemark.readers.dataset import Dataset
    from truemark.readers.reader import read_dataset

__all__ = ["Dataset", "FileKind", "FileReport", "ReadOptions", "read_dataset"]

# These need polars, which is too slow to import for a command's --help.
_MODULES = {"Dataset": "dataset", "read_dataset": "reader"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
