"""`truemark inspect`: what input files hold, before anything is computed from them."""

import re
from collections import Counter
from collections.abc import Sequence
from os.path import commonpath
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from truemark.cli import terminal
from truemark.cli.options import with_file_options
from truemark.engine.instants import DAY, MINUTE, to_datetime
from truemark.errors import InputError
from truemark.readers.dataset import Dataset
from truemark.readers.options import ReadOptions
from truemark.readers.reader import read_with_errors
from truemark.readers.survey import SeriesSurvey, survey
from truemark.readers.times import duration

_SHOWN = 20
# Narrower terminals get dates without times.
_ROOMY = 110
_NUMERIC = ("rows", "left out", "gaps", "assets", "count")


@with_file_options
def inspect(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH", help="Files or folders.")],
    everything: Annotated[
        bool, typer.Option("--all", help=f"List every file and series, not {_SHOWN} of each.")
    ] = False,
    *,
    read_options: ReadOptions,
) -> None:
    dataset, errors = read_with_errors(paths, read_options)
    console = terminal.console(pipe_width=1000)
    folder = _common_folder(paths)
    limit = None if everything else _SHOWN
    _show_files(console, dataset, folder, limit)
    for kind, series in survey(dataset).items():
        _show_series(console, kind, series, limit)
    _show_decisions(console, dataset)
    in_folder = re.compile(rf"(?<!\S){re.escape(folder)}")
    _table(console, ["notes"], [[in_folder.sub("", note)] for note in dataset.notes])
    if errors:
        raise InputError("\n".join(map(str, errors)))


def _common_folder(paths: Sequence[Path]) -> str:
    """What every file's name starts with, and so need not be shown."""
    try:
        common = Path(commonpath(paths))
    except ValueError:
        return ""
    return f"{common if common.is_dir() else common.parent}/".removeprefix("./")


def _show_files(console: Console, dataset: Dataset, folder: str, limit: int | None) -> None:
    rows = [
        [
            file.path.removeprefix(folder),
            file.kind,
            file.layout,
            f"{file.rows:,}",
            f"{sum(file.left_out.values()):,}" if file.left_out else "",
            *_span(console, file.span),
        ]
        for file in dataset.files[:limit]
    ]
    header = ["file", "kind", "layout", "rows", "left out", "from (UTC)", "to"]
    _table(console, header, rows, len(dataset.files))


def _show_series(
    console: Console, kind: str, series: list[SeriesSurvey], limit: int | None
) -> None:
    # Dollar pairs are the ones most used. After them come the series with most to worry about.
    first = sorted(series, key=lambda item: ("/USD" not in item.name, -len(item.gaps), -item.rows))
    rows = [
        [
            item.name,
            f"{item.rows:,}",
            *_span(console, item.span),
            f"{len(item.gaps):,}",
            _longest(console, item.gaps),
            ", ".join(item.remarks),
        ]
        for item in sorted(first[:limit], key=lambda item: item.name)
    ]
    last = "fields" if kind == "market" else "doubtful rows"
    header = [kind, "rows", "from (UTC)", "to", "gaps", "longest gap", last]
    _table(console, header, rows, len(series))


def _show_decisions(console: Console, dataset: Dataset) -> None:
    tags = Counter(tag for tag, _ in {(tag.tag, tag.asset) for tag in dataset.tags or ()})
    events = Counter(str(directive.event) for directive in dataset.directives)
    for header, counts in ((["tags", "assets"], tags), (["events", "count"], events)):
        _table(console, header, [[name, f"{count:,}"] for name, count in sorted(counts.items())])


def _longest(console: Console, gaps: Sequence[tuple[int, int]]) -> str:
    if not gaps:
        return ""
    start, end = max(gaps, key=lambda gap: gap[1] - gap[0])
    since = f" from {_span(console, (start, end))[0]}" if console.width >= _ROOMY else ""
    return duration(end - start) + since


def _span(console: Console, span: tuple[int, int] | None) -> list[str]:
    if span is None:
        return ["", ""]
    length = span[1] - span[0]
    if all(time % DAY == 0 for time in span) or (length > DAY and console.width < _ROOMY):
        form = "%Y-%m-%d"
    else:
        form = "%Y-%m-%d %H:%M:%S" if 0 < length < 10 * MINUTE else "%Y-%m-%d %H:%M"
    return [to_datetime(time).strftime(form) for time in span]


def _table(console: Console, header: list[str], rows: list[list[str]], total: int = 0) -> None:
    """A column with nothing in it is not shown."""
    filled = {name: cells for name, *cells in zip(header, *rows, strict=True) if any(cells)}
    if not filled:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in filled:
        if name in _NUMERIC:
            table.add_column(name, justify="right", no_wrap=True)
        else:
            table.add_column(name, overflow="fold")
    for row in zip(*filled.values(), strict=True):
        table.add_row(*row)
    console.print(table)
    if total > len(rows):
        console.print(f"{len(rows)} of {total:,}; --all lists every one", style="dim")
    console.print()
