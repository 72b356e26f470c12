"""`truemark backtest`."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from truemark import readers
from truemark.cli.file_options import with_file_options
from truemark.cli.garbage import leave_to_exit
from truemark.cli.options import Data, End, Index, Prices, Start, Ticks, Venues
from truemark.readers.options import ReadOptions

if TYPE_CHECKING:
    from truemark.backtesting.reading import Reader


@with_file_options
def backtest(
    context: typer.Context,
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
    # Where it is given, each step has a process, and they import what they need at once.
    reader: Reader | None = context.obj
    if reader:
        reader.read(data, read_options)
    with ExitStack() as stack:
        from truemark.backtesting.parts import opening
        from truemark.backtesting.selecting import selected
        from truemark.cli.terminal import progress, tell
        from truemark.forking import forked
        from truemark.outputs import check_writable
        from truemark.rulebooks import Overrides, load_rulebook
        from truemark.rulebooks.overrides import venue_list

        rulebook = load_rulebook(index)
        overrides = Overrides(start, end, prices=prices, venues=venue_list(venues))
        check_writable(out / "levels.csv")
        source = reader or readers.read_dataset(data, read_options)
        parts = selected(rulebook, source, overrides, ticks=ticks)
        if reader:
            parts = stack.enter_context(forked(parts.__iter__))
        advance = stack.enter_context(progress(rulebook.ticker))
        run = opening(parts)
        # Reading takes all the cores, and selection's first frames leave one idle.
        from truemark.backtesting.calculating import calculating
        from truemark.backtesting.files import OutputFolder
        from truemark.engine.instants import rfc3339

        folder = OutputFolder(run)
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
