"""`truemark backtest`."""

import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from truemark import formats
from truemark.cli.file_options import with_file_options
from truemark.cli.garbage import collect_rarely, leave_to_exit
from truemark.cli.options import Data, End, Index, Prices, Start, Ticks, Venues
from truemark.formats.options import ReadOptions


@with_file_options
def backtest(
    index: Index,
    data: Data,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")],
    start: Start = None,
    end: End = None,
    prices: Prices = None,
    venues: Venues = None,
    ticks: Ticks = False,
    *,
    read_options: ReadOptions,
) -> None:
    """Compute an index over files, and write its levels, its constituents and a report."""
    collect_rarely()
    from truemark.backtesting.reading import reader
    from truemark.forking import forked

    # A program that calls this may have started Polars' threads, which a fork would wait for.
    may_fork = "polars" not in sys.modules
    with ExitStack() as stack:
        # Each step has a process, which imports only what it needs. They do so at once.
        ahead = stack.enter_context(reader(data, read_options)) if may_fork else None
        from truemark.backtesting.selecting import selected
        from truemark.cli.terminal import progress, tell
        from truemark.formats.outputs import check_writable
        from truemark.rulebooks import Overrides, load_rulebook
        from truemark.rulebooks.overrides import venue_list

        rulebook = load_rulebook(index)
        overrides = Overrides(start, end, prices=prices, venues=venue_list(venues))
        check_writable(out / "levels.csv")
        source = ahead or formats.read_dataset(data, read_options)
        parts = selected(rulebook, source, overrides, ticks=ticks)
        if may_fork:
            parts = stack.enter_context(forked(parts.__iter__))
        advance = stack.enter_context(progress(rulebook.ticker))
        from truemark.backtesting.calculating import calculating
        from truemark.backtesting.files import Folder
        from truemark.backtesting.parts import opening
        from truemark.engine.instants import rfc3339
        from truemark.report.page import template

        template()
        folder = Folder(run := opening(parts))
        for done in calculating(run, parts):
            folder.catch_up()
            advance(done)
        folder.write(out)
    leave_to_exit(folder)
    rulebook = run.rulebook
    tell(run.notes())
    if venues and rulebook.price.name == "vendor":
        tell(["--venues changed nothing: vendor prices have no venues"])
    if ticks and rulebook.schedule.tick is None:
        tell([f"--ticks changed nothing: {rulebook.ticker} has only closes"])
    tell(f"not tested for want of data: {name}" for name in run.untested())
    statuses = Counter(level.status.value for level in run.levels)
    print(f"{rulebook.ticker}: {', '.join(f'{n:,} {name}' for name, n in statuses.most_common())}")
    for name, level in zip(("first", "last"), run.levels[:1] + run.levels[-1:], strict=False):
        value = "" if level.level is None else f"{level.level:f}"
        status = "" if level.status == "ok" else f"{level.status} ({level.note})"
        print("  ".join(filter(None, (f"{name:5}", rfc3339(level.time), value, status))))
    print(f"Wrote levels.csv, constituents.csv and report.html to {out}")
