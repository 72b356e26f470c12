"""Joining parsed files into one dataset: in one order, with each fact once, and no conflicts."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import polars as pl

from truemark.engine.directives import Directive
from truemark.engine.inputs import Tag
from truemark.engine.instants import rfc3339
from truemark.errors import InputError
from truemark.readers.dataset import SCHEMAS, Dataset, FileKind, FileReport, by_value, fields_of
from truemark.readers.files import REPEATED, Skipped, grouped_notes
from truemark.readers.layouts.layout import Content
from truemark.readers.table import LINE

_FILE = "#file"
# Rows with one key state one fact.
_KEYS = {
    FileKind.TRADES: ["venue", "base", "quote", "id"],
    FileKind.QUOTES: SCHEMAS[FileKind.QUOTES].names(),
    FileKind.MARKET: ["time", "asset", "field"],
    FileKind.FX: ["time", "base", "quote", "source"],
}
_SUBJECTS = {
    FileKind.TRADES: "trade {id} of {base}/{quote} on {venue}",
    FileKind.MARKET: "the {field} of {asset} at {time}",
    FileKind.FX: "the {base}/{quote} rate at {time}",
}
_CLAIMS = {
    FileKind.TRADES: "{size} at {price} at {time}",
    FileKind.MARKET: "{value}",
    FileKind.FX: "{rate}",
}

_T = TypeVar("_T", Tag, Directive)


@dataclass(frozen=True)
class ParsedFile:
    """One file's rows, parsed and checked, before they are joined with those of other files."""

    report: FileReport
    content: Content
    stem: str
    # What the content's line numbers count.
    unit: str


def merge_files(found: Sequence[ParsedFile | Skipped]) -> Dataset:
    """Raises InputError where two rows disagree."""
    files, copies = _without_copies(item for item in found if isinstance(item, ParsedFile))
    skipped = [item for item in found if isinstance(item, Skipped)] + copies
    frames, repeats, overlaps = {}, Counter[int](), []
    for kind in SCHEMAS:
        frames[kind], repeated, notes = _merge_frames(kind, files)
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


def notes_on(reports: Sequence[FileReport], skipped: Sequence[Skipped]) -> list[str]:
    return grouped_notes(((each.path, each.notes, each.left_out) for each in reports), skipped)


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
    return replace(report, left_out={**report.left_out, REPEATED: repeats}) if repeats else report


def _merge_frames(
    kind: FileKind, files: Sequence[ParsedFile]
) -> tuple[pl.DataFrame, Counter[int], list[str]]:
    """The frame, the number of repeats left out of each file by its position, and notes."""
    frames = [
        file.content.with_columns(pl.lit(position, pl.UInt32).alias(_FILE))
        for position, file in enumerate(files)
        if file.report.kind == kind and isinstance(file.content, pl.DataFrame)
    ]
    if not frames:
        return SCHEMAS[kind].to_frame(), Counter(), []
    rows = pl.concat(frames, how="diagonal")
    columns = SCHEMAS[kind].names()
    if kind == FileKind.MARKET:
        _, repeats = _without_repeats(kind, by_value(rows), files)
        # Several rows may each state some of an asset's fields for one time.
        rows = rows.group_by(columns).agg(pl.col(fields_of(rows)).drop_nulls().first())
        return rows.sort(columns), repeats, []
    rows, repeats = _without_repeats(kind, rows, files)
    rows = rows.sort(columns)
    notes = _overlaps(rows, files) if kind == FileKind.TRADES and len(frames) > 1 else []
    return rows.select(columns), repeats, notes


def _without_repeats(
    kind: FileKind, rows: pl.DataFrame, files: Sequence[ParsedFile]
) -> tuple[pl.DataFrame, Counter[int]]:
    has_key = pl.col("id") != "" if kind == FileKind.TRADES else pl.lit(True)
    key = pl.struct(_KEYS[kind])
    # Distinct hashes prove distinct keys, at a fraction of the cost of comparing strings.
    hashes = rows.lazy().filter(has_key).select(key.hash()).collect().to_series()
    if hashes.n_unique() == len(hashes):
        return rows, Counter()
    row = pl.struct(pl.exclude(_FILE, LINE))
    is_repeat = rows.select(has_key & ~row.is_first_distinct()).to_series()
    kept = rows.filter(~is_repeat)
    disputed = kept.filter(has_key & key.is_duplicated())
    if disputed.height:
        raise _conflict(kind, disputed, files)
    return kept, Counter(dict(rows[_FILE].filter(is_repeat).value_counts().iter_rows()))


def _conflict(kind: FileKind, disputed: pl.DataFrame, files: Sequence[ParsedFile]) -> InputError:
    keys, claims = _KEYS[kind], []
    for row in disputed.sort(*keys, _FILE, LINE).head(2).iter_rows(named=True):
        file, facts = files[row[_FILE]], row | {"time": rfc3339(row["time"])}
        subject, claim = _SUBJECTS[kind].format_map(facts), _CLAIMS[kind].format_map(facts)
        claims.append(f"{file.report.path}, {file.unit} {row[LINE]} has {claim}")
    count = disputed.n_unique(keys)
    others = f" ({count:,} conflicts in all)" if count > 1 else ""
    return InputError(
        f"two rows disagree on {subject}: {', but '.join(claims)}; correct or remove one{others}"
    )


def _overlaps(trades: pl.DataFrame, files: Sequence[ParsedFile]) -> list[str]:
    """Without ids, the trades in overlapping downloads count twice, so the user is warned."""
    same = [pl.col(column) == pl.col(column).shift() for column in SCHEMAS[FileKind.TRADES]]
    pairs = (
        trades.lazy()
        .with_columns(other=pl.col(_FILE).shift())
        .filter(pl.all_horizontal(pl.col(_FILE) != pl.col("other"), *same))
        .select(first=pl.min_horizontal(_FILE, "other"), second=pl.max_horizontal(_FILE, "other"))
        .unique()
        .sort("first", "second")
        .collect()
    )
    return [
        f"{files[first].report.path} and {files[second].report.path} have identical trades with "
        "no id, which all count; if the files overlap, cut the overlap from one"
        for first, second in pairs.iter_rows()
    ]
