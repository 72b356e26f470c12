"""Joining files of one kind: one order, each fact once, and no two answers to one question."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import polars as pl

from truemark.engine.instants import rfc3339
from truemark.errors import InputError
from truemark.readers.dataset import SCHEMAS, by_value
from truemark.readers.fields import fields_of
from truemark.readers.file_report import FileKind
from truemark.readers.parsing import ParsedFile
from truemark.readers.table import LINE

_FILE = "#file"
# Rows with one key state one fact.
_KEYS = {
    FileKind.TRADES: ["venue", "base", "quote", "id"],
    FileKind.QUOTES: SCHEMAS[FileKind.QUOTES].names(),
    FileKind.MARKET: ["time", "asset", "field"],
    FileKind.FX: ["time", "base", "quote", "source"],
}
# The leading columns of each kind's order, which its key includes.
_SORT_KEYS = _KEYS | {FileKind.MARKET: ["time", "asset"], FileKind.FX: ["time", "base", "quote"]}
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


def merge(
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
    columns = SCHEMAS[kind].names() + (fields_of(rows) if kind == FileKind.MARKET else [])
    if kind != FileKind.TRADES:
        # Most files need no more than this, and keys that only rise cannot repeat.
        if not rows["time"].is_sorted():
            rows = rows.sort("time", maintain_order=True)
        if _rises(rows, _SORT_KEYS[kind]):
            return rows.select(columns), Counter(), []
    if kind == FileKind.MARKET:
        # Several rows may each state some of an asset's fields for one time.
        repeats = _without_repeats(kind, by_value(rows), files)[1]
        rows = rows.select(columns).group_by(_SORT_KEYS[kind]).agg(pl.all().drop_nulls().first())
        return rows.sort(_SORT_KEYS[kind]), repeats, []
    rows, repeats = _without_repeats(kind, rows, files)
    if not _rises(rows, ["time"]):
        rows = rows.sort(columns)
    notes = _overlaps(rows, files) if kind == FileKind.TRADES and len(frames) > 1 else []
    return rows.select(columns), repeats, notes


def _rises(rows: pl.DataFrame, columns: Sequence[str]) -> bool:
    """Whether each row sorts strictly after the one before."""
    rises = pl.lit(False)
    for column in reversed(columns):
        this, before = pl.col(column), pl.col(column).shift()
        rises = (this > before) | ((this == before) & rises)
    return bool(rows.select(rises.all()).item())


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
    keys = _KEYS[kind]
    first, second = (
        row | {"time": rfc3339(row["time"])}
        for row in disputed.sort(*keys, _FILE, LINE).head(2).iter_rows(named=True)
    )
    count = disputed.n_unique(keys)
    others = f" ({count:,} conflicts in all)" if count > 1 else ""
    return InputError(
        f"two rows disagree on {_SUBJECTS[kind].format_map(first)}: "
        f"{_place(first, files)} has {_CLAIMS[kind].format_map(first)}, but "
        f"{_place(second, files)} has {_CLAIMS[kind].format_map(second)}; "
        f"correct or remove one{others}"
    )


def _place(row: dict[str, Any], files: Sequence[ParsedFile]) -> str:
    file = files[row[_FILE]]
    return f"{file.report.path}, {file.unit} {row[LINE]}"


def _overlaps(trades: pl.DataFrame, files: Sequence[ParsedFile]) -> list[str]:
    """Without ids, overlapping downloads count twice. The rules say so, and so must we."""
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
