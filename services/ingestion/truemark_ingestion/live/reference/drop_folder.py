"""A folder into which FX and market data files are dropped.

A finished file moves to `reading/`, where its producer cannot replace it, and from there to
`rejected/`, or to `done/` once the log has its rows. After a crash, what is still in `reading/`
is read again. That is harmless: of two rows for one time, the engine keeps the first.
"""

import asyncio
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import count
from pathlib import Path
from stat import S_ISREG
from typing import Annotated

import msgspec
import polars as pl
from msgspec import Struct

from truemark.engine.inputs import Field, FxBatch, MarketBatch, Observations, Rates
from truemark.engine.instants import rfc3339, to_datetime
from truemark.errors import InputError
from truemark.readers.dataset import Dataset, FileKind
from truemark.readers.reader import read_dataset
from truemark.replay.batches import batches
from truemark.settings import positive
from truemark_ingestion.live.reference.polling import CLOCK_SKEW, Clock, PolledSource
from truemark_ingestion.live.source import Health, Reason, SourceState

_SUPPLIES_FILE = ".supply_2050.json"

# The source that supplies a field of an asset, where one does.
Suppliers = Mapping[tuple[str, Field], str]

_UNFINISHED_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")
_PACKED_SUFFIXES = (".gz", ".zip", ".xlsx", ".parquet")
_SAMPLE_BYTES = 64 * 2**10

_Version = tuple[int, int, int]

log = logging.getLogger(__name__)


class DropSettings(Struct, frozen=True, kw_only=True):
    # Seconds between scans of the folder.
    drop_interval: Annotated[float, positive] = 5


class BadFileError(Exception):
    """A dropped file cannot be used."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class StatedSupplies:
    """The 2050 supplies that dropped files have stated, remembered across restarts.

    The latest observation wins, and a vendor renews its maximum supply at every poll. So where a
    file has stated a value, the vendor records that value in place of its own.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._path = folder / _SUPPLIES_FILE if folder else None
        self._latest: dict[str, tuple[int, Decimal]] = {}
        if self._path and self._path.exists():
            try:
                self._latest = msgspec.json.decode(
                    self._path.read_bytes(), type=dict[str, tuple[int, Decimal]]
                )
            except (OSError, msgspec.DecodeError) as error:
                raise InputError(
                    f"TRUEMARK_DROP_DIR: {self._path} is unreadable ({error}); "
                    "move it away, and drop the supply_2050 files again"
                ) from None

    def get(self, asset: str, default: Decimal) -> Decimal:
        return self._latest[asset][1] if asset in self._latest else default

    def remember(self, series: Iterable[Observations]) -> None:
        """Each series is in time order."""
        latest = dict(self._latest)
        for one in series:
            if one.field == Field.SUPPLY_2050 and one.times[-1] >= latest.get(one.asset, (0,))[0]:
                latest[one.asset] = one.times[-1], one.values[-1]
        if self._path and latest != self._latest:
            draft = self._path.with_suffix(".tmp")
            draft.write_bytes(msgspec.json.encode(latest))
            draft.replace(self._path)
        self._latest = latest


class FileDrop(PolledSource):
    """The live source that scans the drop folder."""

    name = "drop"

    def __init__(
        self,
        folder: Path,
        interval: float,
        suppliers: Suppliers,
        stated: StatedSupplies,
        now: Clock,
    ) -> None:
        super().__init__(now)
        self._folder = folder
        self._reading = folder / "reading"
        self._interval = interval
        self._suppliers = suppliers
        self._stated = stated
        self._versions: dict[Path, _Version] = {}
        self._stuck: dict[str, str] = {}
        self._read = self._rejected = 0
        self._last_rejection = ""

    async def _run(self) -> None:
        await self._repeat("scan", self.scan, self._interval)

    async def scan(self) -> None:
        """Take each file that has not changed since the scan before."""
        before, self._versions = self._versions, await asyncio.to_thread(self._list)
        stuck = {}
        for path, version in list(self._versions.items()):
            if before.get(path) == version:
                try:
                    if cause := await self._take(path, version):
                        stuck[path.name] = cause
                except OSError as error:
                    stuck[path.name] = f"cannot be read or moved: {error.strerror}"
        self._stuck = stuck
        # Files that were waiting at the start may hold supplies that a launch needs.
        if before or not self._versions:
            self.history_loaded.set()

    def _list(self) -> dict[Path, _Version]:
        """Oldest first, so that a correction follows what it corrects."""
        self._reading.mkdir(exist_ok=True)
        versions = {
            path: version
            for path in (*self._reading.iterdir(), *self._folder.iterdir())
            if not path.name.startswith((".", "~$"))
            and not path.name.lower().endswith(_UNFINISHED_SUFFIXES)
            and (version := _version(path))
        }
        return dict(sorted(versions.items(), key=lambda item: (item[1][0], item[0].name)))

    async def _take(self, path: Path, version: _Version) -> str | None:
        """Returns why the file has to wait, if that needs someone's attention."""
        if not await asyncio.to_thread(_looks_complete, path):
            return "taken to be half written, since it does not end with a line break"
        claimed = await asyncio.to_thread(self._claim, path)
        if claimed is None:
            return "waits for an earlier file of this name in reading/"
        outcome = await asyncio.to_thread(self._read_unchanged, claimed, version)
        if isinstance(outcome, BadFileError):
            kept, sample = await asyncio.to_thread(self._reject, claimed, str(outcome))
            self._set_aside(outcome.reason, f"{outcome} (kept as {kept})", sample)
            log.warning("%s: rejected %s", self.name, outcome)
            self._rejected += 1
            self._last_rejection = str(outcome)
        elif outcome is not None:
            for record in outcome:
                self._sink.record(record)
                self._saw(record.times[-1])
            await self._sink.logged()
            await asyncio.to_thread(self._move_to, claimed, "done")
            self._read += 1
        return None

    def _claim(self, path: Path) -> Path | None:
        claimed = self._reading / path.name
        return None if path != claimed and claimed.exists() else path.rename(claimed)

    def _read_unchanged(
        self, path: Path, version: _Version
    ) -> list[Observations | Rates] | BadFileError | None:
        """None if a writer was still at work, in which case a later scan comes back to it."""
        try:
            records = read_records(path, self._suppliers, self._now())
        except BadFileError as error:
            return error if _version(path) == version else None
        if _version(path) != version:
            return None
        self._stated.remember(record for record in records if isinstance(record, Observations))
        return records

    def _reject(self, path: Path, cause: str) -> tuple[Path, bytes]:
        with path.open("rb") as file:
            sample = file.read(_SAMPLE_BYTES)
        kept = self._move_to(path, "rejected")
        kept.with_name(f"{kept.name}.reason").write_text(f"{cause}\n", "utf-8", "replace")
        return kept, sample

    def _move_to(self, path: Path, folder: str) -> Path:
        """Move a file into a subfolder named for the time. It keeps its name, which has meaning."""
        stamp = f"{to_datetime(self._now()):%Y-%m-%d/%H%M%S}"
        places = (self._folder / folder / f"{stamp}-{n}" / path.name for n in count(1))
        place = next(place for place in places if not place.exists())
        place.parent.mkdir(parents=True, exist_ok=True)
        return path.rename(place)

    def _condition(self) -> tuple[SourceState, str]:
        last = f"; the last: {self._last_rejection}" if self._rejected else ""
        return SourceState.HEALTHY, f"files: {self._read} read, {self._rejected} rejected{last}"

    def _subjects(self) -> Iterator[Health]:
        return (Health(name, SourceState.STALE, cause) for name, cause in self._stuck.items())


def read_records(path: Path, suppliers: Suppliers, now: int) -> list[Observations | Rates]:
    """All of a file's records. Raises BadFileError if any part of it cannot be used."""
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
            is_decision = file.kind in (FileKind.TAGS, FileKind.EVENTS)
            source = "approved directives" if is_decision else "imports"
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
    for batch in batches(dataset):
        assert isinstance(batch, FxBatch | MarketBatch)
        yield from batch.pairs if isinstance(batch, FxBatch) else batch.series


def _version(path: Path) -> _Version | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return (status.st_mtime_ns, status.st_size, status.st_ino) if S_ISREG(status.st_mode) else None


def _looks_complete(path: Path) -> bool:
    """Text cut inside a number still parses. A packed file that is cut short does not."""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 2))
        tail = file.read()
    if path.name.lower().endswith(_PACKED_SUFFIXES):
        return bool(tail)
    return tail.endswith((b"\n", b"\r", b"\n\0"))
