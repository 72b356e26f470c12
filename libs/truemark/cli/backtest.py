"""`truemark backtest`."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from truemark.cli.file_options import with_file_options
from truemark.cli.garbage import collect_rarely
from truemark.cli.options import Data, End, Index, Prices, Start, Ticks, Venues
from truemark.formats.options import ReadOptions

if TYPE_CHECKING:
    from truemark.backtesting.parts import Part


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
    from truemark.cli.terminal import progress, tell
    from truemark.forking import forked

    # Each process imports only what its half needs, and they do so at once.
    def first_half() -> Iterator["Part"]:
        from truemark.formats.files import reading

        with reading(data, read_options) as files:
            # Polars parses outside the interpreter, which meanwhile loads what comes next.
            from truemark.backtesting.selecting import selected
            from truemark.formats.reader import dataset_of
            from truemark.rulebooks import Overrides, load_rulebook
            from truemark.rulebooks.overrides import venue_list

            rulebook = load_rulebook(index)
            overrides = Overrides(start, end, prices=prices, venues=venue_list(venues))
            dataset = dataset_of(data, files)
        yield from selected(rulebook, dataset, overrides, ticks=ticks)

    # A program that calls this may have started Polars' threads, which a fork would wait for.
    ahead = nullcontext(first_half()) if "polars" in sys.modules else forked(first_half)
    with ahead as parts, progress(Path(index).stem) as advance:
        from truemark.backtesting.calculating import calculated
        from truemark.backtesting.files import write_run
        from truemark.engine.instants import rfc3339
        from truemark.formats.outputs import check_writable
        from truemark.report.page import template

        check_writable(out / "levels.csv")
        template()
        run = calculated(parts, advance)
        write_run(run, out)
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
