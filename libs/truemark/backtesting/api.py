"""Backtests and price series as data frames, for notebooks."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Literal

import polars as pl

from truemark import outputs
from truemark.backtesting.price_series import SeriesOptions, price_series, series_rulebook
from truemark.backtesting.report.page import render_report
from truemark.backtesting.run import Run, run_backtest
from truemark.engine.decimals import rounded
from truemark.errors import InputError
from truemark.readers.options import ReadOptions
from truemark.readers.reader import read_dataset
from truemark.rulebooks import Overrides, load_rulebook
from truemark.rulebooks.overrides import venue_list

StrPath = str | PathLike[str]

_TIME = pl.Datetime("ns", "UTC")
_DIGITS = 38
_NUMBER = pl.Decimal(_DIGITS, 18)


class Backtest:
    """The result of `truemark.backtest`.

    `levels`, `constituents` and `reviews` are Polars frames, with decimal numbers and UTC times.
    Read `untested` and `notes` before relying on them. `write` saves what the command saves.
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def ticker(self) -> str:
        """The index's ticker, as its rulebook gives it."""
        return self._run.rulebook.ticker

    @cached_property
    def levels(self) -> pl.DataFrame:
        """`time, ticker, level, status, is_close, note`."""
        level = pl.Decimal(_DIGITS, self._run.rulebook.level.places)
        return _frame(
            {"time": _TIME, "ticker": pl.String(), "level": level}
            | {"status": pl.String(), "is_close": pl.Boolean(), "note": pl.String()},
            (
                (each.time, each.ticker, each.level, each.status.value, each.is_close, each.note)
                for each in self._run.levels
            ),
        )

    @cached_property
    def constituents(self) -> pl.DataFrame:
        """`time, ticker, asset, weight, units, price`: one block per composition, to 18 places."""
        return _frame(
            {"time": _TIME, "ticker": pl.String(), "asset": pl.String()}
            | dict.fromkeys(("weight", "units", "price"), _NUMBER),
            (
                (each.time, each.ticker, member.asset, member.weight, member.units, member.price)
                for each in self._run.compositions
                for member in each.constituents
            ),
        )

    @cached_property
    def reviews(self) -> pl.DataFrame:
        """`time, asset, selected, rank, market_cap, weight, reason`: every asset at each review."""
        return _frame(
            {"time": _TIME, "asset": pl.String(), "selected": pl.Boolean(), "rank": pl.Int32()}
            | {"market_cap": _NUMBER, "weight": _NUMBER, "reason": pl.String()},
            (
                (review.time, v.asset, v.selected, v.rank, v.market_cap, v.weight, v.reason)
                for review in self._run.reviews
                for v in review.verdicts
            ),
        )

    @property
    def untested(self) -> list[str]:
        """The criteria that had no data at one review or more."""
        return list(self._run.untested())

    @property
    def notes(self) -> list[str]:
        """What was assumed, left out or could not be done."""
        return self._run.notes()

    def write(self, folder: StrPath) -> None:
        """Write `levels.csv`, `constituents.csv` and `report.html`.

        Args:
            folder: Where to write. It is created if need be, and files in it with those names are
                replaced.
        """
        with outputs.replacing(Path(folder, "levels.csv")) as file:
            outputs.write_levels(file, self._run.levels)
        with outputs.replacing(Path(folder, "constituents.csv")) as file:
            outputs.write_constituents(file, self._run.compositions)
        with outputs.replacing(Path(folder, "report.html")) as file:
            file.write(render_report(self._run))

    def __repr__(self) -> str:
        return f"<Backtest of {self.ticker}: {len(self._run.levels):,} levels>"


def backtest(
    index: StrPath,
    data: StrPath | Sequence[StrPath],
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    prices: Literal["vendor"] | None = None,
    venues: str | Sequence[str] | None = None,
    ticks: bool = False,
    read_options: ReadOptions | None = None,
) -> Backtest:
    """Compute an index over data files, as `truemark backtest` does.

    Args:
        index: A built-in ticker, such as "HODL5", or the path of a rulebook file.
        data: A file or a folder, or several. Each file is recognised by its columns.
        start: The date of the first close, as a date or as "2024-01-31". A basket is re-based
            there. The default is the base date, or for a fixing the data's first day.
        end: The date of the last close. The default is the last close that the data covers.
        prices: "vendor" takes the market data's prices in place of the rulebook's price method.
        venues: Venues that replace the rulebook's: a list of names, "a,b", or "all".
        ticks: Whether to compute every tick, and not only closes. Closes are the same either way.
        read_options: What the files do not say themselves, such as their venue or time zone.

    Raises:
        InputError: The rulebook, a file or an argument is wrong, or the data does not cover the
            run. The message says where, and what to do.
    """
    if prices not in (None, "vendor"):
        raise InputError(f'prices is {prices!r}; give "vendor", or leave it out')
    overrides = Overrides(_date(start), _date(end), prices=prices, venues=venue_list(venues))
    rulebook = load_rulebook(index)
    dataset = read_dataset(_paths(data), read_options or ReadOptions())
    return Backtest(run_backtest(rulebook, dataset, overrides, ticks=ticks))


def prices(
    method: str,
    data: StrPath | Sequence[StrPath],
    *,
    venues: str | Sequence[str] | None = None,
    read_options: ReadOptions | None = None,
) -> pl.DataFrame:
    """Compute a price method's series in USD for every asset, as `truemark prices` does.

    Where a large input cannot take the fast path, the logger `truemark` warns, and says why.

    Args:
        method: The name of a price method, such as "vwap-median".
        data: A file or a folder, or several. Each file is recognised by its columns.
        venues: The venues that count: a list of names, "a,b", or "all", which is the default.
        read_options: What the files do not say themselves, such as their venue or time zone.

    Returns:
        A frame of `time, asset, price, carried`, by time and then by asset. `time` is the end of
        the window. `carried` is true where the window had no price, and an earlier one stands in.

    Raises:
        InputError: A file or an argument is wrong, or the data has nothing that the method reads.
            The message says where, and what to do.
    """
    rulebook = series_rulebook(method, SeriesOptions(venue_list(venues)))
    with price_series(rulebook, _paths(data), read_options or ReadOptions()) as series:
        if series.slowdown:
            logging.getLogger("truemark").warning(series.slowdown)
        schema = {"time": _TIME, "asset": pl.String(), "price": _NUMBER, "carried": pl.Boolean()}
        return _frame(schema, series.rows)


def _paths(data: StrPath | Sequence[StrPath]) -> list[Path]:
    return [Path(path) for path in ([data] if isinstance(data, str | PathLike) else data)]


def _date(value: date | str | None) -> date | None:
    if isinstance(value, datetime):
        return value.date()
    try:
        return value if value is None or isinstance(value, date) else date.fromisoformat(value)
    except (ValueError, TypeError):
        raise InputError(f"{value!r} is not a date; write it as 2024-01-31") from None


def _frame(schema: Mapping[str, pl.DataType], rows: Iterable[Sequence[object]]) -> pl.DataFrame:
    columns = list(zip(*rows, strict=True)) or [()] * len(schema)
    return pl.DataFrame(map(_series, schema, schema.values(), columns))


def _series(name: str, kind: pl.DataType, values: Sequence[object]) -> pl.Series:
    if isinstance(kind, pl.Decimal):
        # A column holds 38 digits, so a huge number takes some of them from the places.
        whole = max((v.adjusted() + 2 for v in values if isinstance(v, Decimal)), default=0)
        scale = max(min(kind.scale, _DIGITS - whole), 0)
        values = [rounded(v, scale) if isinstance(v, Decimal) else v for v in values]
        return pl.Series(name, values, pl.Decimal(_DIGITS, scale))
    if kind == _TIME:
        return pl.Series(name, values, pl.Int64).cast(kind)
    return pl.Series(name, values, kind)
