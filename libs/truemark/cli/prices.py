"""`truemark prices`."""

from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

import typer

from truemark.backtesting.price_series import SeriesOptions, price_series, series_rulebook
from truemark.cli.options import Data, with_file_options
from truemark.cli.terminal import progress, tell
from truemark.engine.instants import DAY, Duration
from truemark.engine.price_methods import PRICE_METHODS
from truemark.errors import InputError
from truemark.outputs import check_writable, replacing, write_prices
from truemark.readers.options import ReadOptions
from truemark.rulebooks.overrides import venue_list


def _window(text: str) -> str:
    try:
        length = Duration.parse(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if not length or DAY % length:
        raise typer.BadParameter(f"{text} does not divide a day evenly")
    return text


def _fraction(text: str) -> str:
    try:
        if 0 <= Decimal(text) <= 1:
            return text
    except ArithmeticError:
        pass
    raise typer.BadParameter(f"{text!r} is not between 0 and 1; write 10% as 0.1")


@with_file_options
def prices(
    method: Annotated[
        str,
        typer.Argument(metavar="METHOD", help=f"One of {', '.join(PRICE_METHODS)}."),
    ],
    data: Data,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    venues: Annotated[str | None, typer.Option(metavar="A,B", help="Only these venues.")] = None,
    every: Annotated[
        str | None,
        typer.Option(metavar="DURATION", parser=_window, help="The window, such as 20s or 1h."),
    ] = None,
    min_venues: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="With fewer venues, a window has no price."),
    ] = None,
    outlier_guard: Annotated[
        str | None,
        typer.Option(
            metavar="FRACTION",
            parser=_fraction,
            help="Drop a venue further than this from the median: 0.1 is 10%.",
        ),
    ] = None,
    *,
    read_options: ReadOptions,
) -> None:
    options = SeriesOptions(venue_list(venues), every, min_venues, outlier_guard)
    rulebook = series_rulebook(method, options)
    check_writable(out)
    if out.exists() and any(path.exists() and out.samefile(path) for path in data):
        raise InputError(f"{out}: is also given as --data; choose another --out")
    with (
        progress(method) as advance,
        price_series(rulebook, data, read_options, advance, fork=True) as series,
    ):
        first = list(islice(series.rows, 1))
        with replacing(out) as file:
            write_prices(file, chain(first, series.rows))
    tell(series.notes)
    if series.slowdown:
        tell([series.slowdown])
    if not first:
        tell(["no window gave a price; check --min-venues and --outlier-guard"])
    print(f"Wrote {out}")
