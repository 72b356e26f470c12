"""From paths to one dataset."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import polars as pl

from truemark.engine.directives import Directive
from truemark.engine.inputs import Tag
from truemark.errors import InputError
from truemark.readers.dataset import SCHEMAS, Dataset
from truemark.readers.file_report import FileKind, FileReport, notes_on
from truemark.readers.files import Found, reading
from truemark.readers.merge import merge
from truemark.readers.options import ReadOptions
from truemark.readers.parsing import ParsedFile
from truemark.readers.paths import Skipped
from truemark.readers.table import LINE

_REPEATED = "repeated"

_T = TypeVar("_T", Tag, Directive)
_NO_OPTIONS = ReadOptions()


def read_dataset(paths: Sequence[Path], options: ReadOptions = _NO_OPTIONS) -> Dataset:
    """Read files and folders. Anything wrong or ambiguous raises an InputError."""
    with reading(paths, options) as files:
        return dataset_of(paths, files)


def dataset_of(paths: Sequence[Path], files: Iterable[Found]) -> Dataset:
    found: list[ParsedFile | Skipped] = []
    for item in files:
        if isinstance(item, InputError):
            raise item
        found.append(item)
    dataset = _assemble(found)
    if paths and not dataset.files:
        raise _no_data(paths)
    return dataset


def read_what_can_be(
    paths: Sequence[Path], options: ReadOptions
) -> tuple[Dataset, list[InputError]]:
    """The sound files' data, and every error. Files that contradict each other give no data."""
    with reading(paths, options) as files:
        items = list(files)
    errors = [item for item in items if isinstance(item, InputError)]
    found = [item for item in items if not isinstance(item, InputError)]
    try:
        dataset = _assemble(found)
    except InputError as conflict:
        errors.append(conflict)
        reports = [item.report for item in found if isinstance(item, ParsedFile)]
        skipped = [item for item in found if isinstance(item, Skipped)]
        dataset = replace(_assemble([]), files=reports, notes=notes_on(reports, skipped))
    return dataset, errors if errors or dataset.files else [_no_data(paths)]


def _no_data(paths: Sequence[Path]) -> InputError:
    return InputError(f"{', '.join(map(str, paths))}: no data files; give CSV, Parquet or xlsx")


def _assemble(found: Sequence[ParsedFile | Skipped]) -> Dataset:
    files, copies = _without_copies(item for item in found if isinstance(item, ParsedFile))
    skipped = [item for item in found if isinstance(item, Skipped)] + copies
    frames, repeats, overlaps = {}, Counter[int](), []
    for kind in SCHEMAS:
        frames[kind], repeated, notes = merge(kind, files)
        repeats += repeated
        overlaps += notes
    tags = sorted(_distinct(Tag, files, repeats), key=_tag_order)
    directives = sorted(_distinct(Directive, files, repeats), key=lambda item: item.time)
    reports = [_with_repeats(file.report, repeats[position]) for position, file in enumerate(files)]
    return Dataset(
        trades=frames[FileKind.TRADES],
        quotes=frames[FileKind.QUOTES],
        market=frames[FileKind.MARKET],
        fx=frames[FileKind.FX],
        tags=tags if any(report.kind == FileKind.TAGS for report in reports) else None,
        directives=directives,
        files=reports,
        notes=notes_on(reports, skipped) + overlaps,
    )


def _without_copies(files: Iterable[ParsedFile]) -> tuple[list[ParsedFile], list[Skipped]]:
    """An archive often lies beside what was unpacked from it, and trades may have no ids."""
    kept, copies = [], []
    namesakes: defaultdict[str, list[ParsedFile]] = defaultdict(list)
    for file in files:
        if original := next((other for other in namesakes[file.stem] if _same(file, other)), None):
            copies.append(Skipped(file.report.path, f"skipped as a copy of {original.report.path}"))
        else:
            namesakes[file.stem].append(file)
            kept.append(file)
    return kept, copies


def _same(file: ParsedFile, other: ParsedFile) -> bool:
    return (
        file.report.kind == other.report.kind == FileKind.TRADES
        and file.report.span == other.report.span
        and isinstance(file.content, pl.DataFrame)
        and isinstance(other.content, pl.DataFrame)
        and file.content.drop(LINE).equals(other.content.drop(LINE))
    )


def _distinct(wanted: type[_T], files: Sequence[ParsedFile], repeats: Counter[int]) -> list[_T]:
    """In file and row order. A redenomination listed twice must not be applied twice."""
    items: dict[str, _T] = {}
    for position, file in enumerate(files):
        for item in file.content if isinstance(file.content, list) else ():
            if isinstance(item, wanted):
                repeats[position] += items.setdefault(repr(item), item) is not item
    return list(items.values())


def _tag_order(tag: Tag) -> tuple[str, str, int, int]:
    since, until = (-1 if time is None else time for time in (tag.since, tag.until))
    return tag.asset, tag.tag, since, until


def _with_repeats(report: FileReport, repeats: int) -> FileReport:
    return replace(report, left_out={**report.left_out, _REPEATED: repeats}) if repeats else report
