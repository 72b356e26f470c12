"""`truemark backtest`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from truemark.backtesting.api import Backtest
from truemark.backtesting.run import run_backtest
from truemark.cli.options import Data, End, Index, Prices, Start, Ticks, Venues, with_file_options
from truemark.cli.terminal import progress, tell
from truemark.engine.instants import rfc3339
from truemark.outputs import check_writable
from truemark.readers.options import ReadOptions
from truemark.readers.reader import read_dataset
from truemark.rulebooks import Overrides, load_rulebook
from truemark.rulebooks.overrides import venue_list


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
    rulebook = load_rulebook(index)
    overrides = Overrides(start, end, prices=prices, venues=venue_list(venues))
    check_writable(out / "levels.csv")
    with progress(rulebook.ticker) as advance:
        dataset = read_dataset(data, read_options)
        run = run_backtest(rulebook, dataset, overrides, ticks=ticks, progress=advance)
        Backtest(run).write(out)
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
