"""Talking to the terminal. Users' text is never read as markup."""

import errno
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

# Without a terminal, progress is a line this often.
_LINE_SECONDS = 10


def console(*, stderr: bool = False, pipe_width: int = 240) -> Console:
    """A pipe gets long lines, since a wrapped line cannot be searched."""
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr,
        markup=False,
        highlight=False,
        emoji=False,
        width=None if is_terminal else pipe_width,
    )


def table(
    header: Sequence[str], rows: Iterable[Sequence[str | Text]], right: Sequence[str] = ()
) -> Table:
    grid = Table(box=None, pad_edge=False, header_style="bold")
    for name in header:
        grid.add_column(name, justify="right" if name in right else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    return grid


def say(line: str, *, stderr: bool = False) -> None:
    """A line of a long run, which must not end because its output goes to a disk that is full."""
    try:
        print(line, file=sys.stderr if stderr else sys.stdout, flush=True)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise


def tell(notes: Iterable[str]) -> None:
    """Notes go to standard error, so that they never mix with a command's data."""
    for note in notes:
        say(f"note: {note}", stderr=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the fraction that is done."""
    if not sys.stderr.isatty():
        yield _progress_lines(label)
        return
    name = TextColumn("{task.description}", markup=False)
    columns = (name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1)
        yield lambda done: bar.update(task, completed=done)


def _progress_lines(label: str) -> Callable[[float], None]:
    last = monotonic()

    def report(done: float) -> None:
        nonlocal last
        if monotonic() - last >= _LINE_SECONDS:
            last = monotonic()
            say(f"{label}: {done:.0%}", stderr=True)

    return report
