"""From one dropped file to records: all of it, or an error that says why not."""

import logging
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path

import polars as pl

from truemark.engine.inputs import Field, FxSource, Observations, Rates
from truemark.engine.instants import rfc3339
from truemark.errors import InputError
from truemark.readers.dataset import Dataset, FileKind
from truemark.readers.reader import read_dataset
from truemark_ingestion.live.reference.intake import CLOCK_SKEW
from truemark_ingestion.live.source import Reason

# The source that supplies a field of an asset, where one does.
Suppliers = Mapping[tuple[str, Field], str]

_ROWS_A_RECORD = 5_000

log = logging.getLogger(__name__)


class BadFileError(Exception):
    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def read_records(path: Path, suppliers: Suppliers, now: int) -> list[Observations | Rates]:
    try:
        dataset = read_dataset([path])
        _check(path.name, dataset, suppliers, now)
        records = list(_records(dataset))
    except BadFileError:
        raise
    except InputError as error:
        raise BadFileError(Reason.MALFORMED, str(error)) from None
    except (Exception, pl.exceptions.PanicException) as error:
        # Left in place, a file that breaks the reader would do so at every scan.
        log.exception("%s could not be read", path)
        raise BadFileError(Reason.MALFORMED, f"{path.name}: {error!r}") from None
    for note in dataset.notes:
        log.warning("%s", note)
    return records


def _check(name: str, dataset: Dataset, suppliers: Suppliers, now: int) -> None:
    for file in dataset.files:
        if file.kind not in (FileKind.FX, FileKind.MARKET):
            source = (
                "approved directives"
                if file.kind in (FileKind.TAGS, FileKind.EVENTS)
                else "imports"
            )
            raise BadFileError(
                Reason.REFUSED,
                f"{name}: the drop folder takes only FX and market data; "
                f"{file.kind} enter as {source}",
            )
        if file.span and file.span[1] > now + CLOCK_SKEW:
            raise BadFileError(
                Reason.FUTURE,
                f"{name}: {rfc3339(file.span[1])} is in the future; "
                "check the time zone, or drop the file when it is due",
            )
    stated = dataset.observations().select("asset", "field").unique(maintain_order=True)
    for asset, field in stated.rows():
        if supplier := suppliers.get((asset, Field(field))):
            raise BadFileError(
                Reason.REFUSED,
                f"{name}: the {field} of {asset} comes from {supplier}, "
                "and a field has only one source; leave it out",
            )


def _records(dataset: Dataset) -> Iterator[Observations | Rates]:
    market = dataset.observations()
    for (asset, field), times, values in _series(market, ["asset", "field"], "value"):
        yield Observations(asset, Field(field), times, values)
    for (base, quote, fx), times, rates in _series(dataset.fx, ["base", "quote", "source"], "rate"):
        yield Rates(base, quote, FxSource(fx), times, rates)


def _series(
    frame: pl.DataFrame, keys: list[str], column: str
) -> Iterator[tuple[tuple[str, ...], list[int], list[Decimal]]]:
    for key, rows in frame.group_by(keys, maintain_order=True):
        for part in rows.iter_slices(_ROWS_A_RECORD):
            yield key, part["time"].to_list(), [Decimal(text) for text in part[column]]
