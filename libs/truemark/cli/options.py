"""Arguments and flags that several commands share, and how their values are read."""

from collections.abc import Callable
from datetime import date
from functools import wraps
from inspect import signature
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from truemark.engine.instants import DAY, local_date, midnight
from truemark.errors import InputError
from truemark.readers.options import DateOrder, DecimalMark, ReadOptions
from truemark.readers.time_formats import parse_time

_Result = TypeVar("_Result")


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date; write it as 2024-01-31") from None
    if not 1980 <= day.year < 2190:
        raise typer.BadParameter(f"{text} is outside the years 1980 to 2189")
    return day


def date_flag(name: str, text: str) -> object:
    return typer.Option(name, help=text, parser=_date, metavar="DATE", show_default=False)


Index = Annotated[
    str, typer.Argument(metavar="INDEX", help="A built-in ticker or a rulebook file.")
]
Ticker = Annotated[str, typer.Argument(metavar="TICKER", help="A published index.")]
Data = Annotated[
    list[Path], typer.Option("--data", metavar="PATH", help="A file or a folder. Repeats.")
]
Start = Annotated[date | None, date_flag("--start", "The first close. A basket is re-based there.")]
End = Annotated[date | None, date_flag("--end", "The last close. Default: the last in the data.")]
Prices = Annotated[
    Literal["vendor"] | None,
    typer.Option("--prices", help="Use the market data's prices, and not the rulebook's method."),
]
Venues = Annotated[
    str | None, typer.Option("--venues", metavar="A,B|all", help="Replace the rulebook's venues.")
]
Ticks = Annotated[bool, typer.Option("--ticks", help="Every tick, and not only closes.")]

Home = Annotated[
    Path,
    typer.Option("--home", metavar="DIR", envvar="TRUEMARK_HOME", help="A local stack's folder."),
]
Server = Annotated[
    str | None,
    typer.Option("--server", metavar="HOST:PORT", help="A server to ask, in place of --home."),
]
Key = Annotated[
    str | None,
    typer.Option("--key", metavar="KEY", envvar="TRUEMARK_KEY", help="The key for --server."),
]
DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        "--database-url",
        metavar="URL",
        envvar="TRUEMARK_DATABASE_URL",
        help="The record's database, in place of --home.",
    ),
]
ArchivePlace = Annotated[
    str | None,
    typer.Option(
        "--archive",
        metavar="DIR|s3://...",
        envvar="TRUEMARK_ARCHIVE",
        help="The archive, in place of the home's.",
    ),
]
Keys = Annotated[
    Path | None,
    typer.Option(
        "--keys",
        metavar="DIR",
        envvar="TRUEMARK_SIGNING_KEYS",
        help="The folder of private keys, in place of the home's.",
    ),
]
DEFAULT_HOME = Path(".truemark")


def moment(flag: str, text: str) -> int | date:
    """A TIME flag's value: an instant, in UTC unless it has an offset, or else a day."""
    try:
        found = parse_time(text, None, "UTC")[0] if ":" in text else date.fromisoformat(text)
        if 1980 <= (found if isinstance(found, date) else local_date(found)).year < 2190:
            return found
    except ValueError:
        pass
    raise InputError(
        f"{flag} {text[:40]}: write a time as 2024-01-31T16:00:00Z, or a day as 2024-01-31, "
        "in the years 1980 to 2189"
    )


def instant(flag: str, text: str, *, is_end: bool = False) -> int:
    """A day stands for its first instant in UTC, or as an end for its last."""
    found = moment(flag, text)
    return midnight(found) + (DAY - 1) * is_end if isinstance(found, date) else found


def _file_flag(name: str, text: str, metavar: str | None = None) -> object:
    return typer.Option(
        name, help=text, metavar=metavar, rich_help_panel="Reading files", show_default=False
    )


def _read_options(
    *,
    venue: Annotated[
        str | None, _file_flag("--venue", "The venue of files that do not name one.", "NAME")
    ] = None,
    pair: Annotated[
        str | None, _file_flag("--pair", "The pair of files that do not name one.", "BASE-QUOTE")
    ] = None,
    asset: Annotated[
        str | None, _file_flag("--asset", "The asset of files that do not name one.", "SYMBOL")
    ] = None,
    date_order: Annotated[
        DateOrder | None, _file_flag("--date-order", "Whether 03/04/2021 starts with day or month.")
    ] = None,
    decimal_mark: Annotated[
        DecimalMark | None,
        _file_flag("--decimal-mark", "The decimal mark, where 1,234 is in doubt."),
    ] = None,
    encoding: Annotated[
        str | None,
        _file_flag("--encoding", "For text that is not Unicode, such as cp1252.", "NAME"),
    ] = None,
    timezone: Annotated[
        str | None, _file_flag("--timezone", "For times with no offset. UTC if not given.", "ZONE")
    ] = None,
    as_usd: Annotated[
        list[str] | None,
        _file_flag(
            "--as-usd", "Take this quote currency, such as USDT, as USD. Repeats.", "SYMBOL"
        ),
    ] = None,
    allow_derivatives: Annotated[
        bool,
        _file_flag("--allow-derivatives", "Use futures and swaps as if they were spot markets."),
    ] = False,
) -> ReadOptions:
    return ReadOptions(
        venue=venue,
        pair=pair,
        asset=asset,
        date_order=date_order,
        decimal_mark=decimal_mark,
        encoding=encoding,
        timezone=timezone,
        as_usd=tuple(symbol for listed in as_usd or () for symbol in listed.split(",")),
        allow_derivatives=allow_derivatives,
    )


def flag_group(
    parameter: str, build: Callable[..., object]
) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """A decorator that gives a command the flags of `build`, and passes it what they build."""
    flags = signature(build).parameters

    def decorate(command: Callable[..., _Result]) -> Callable[..., _Result]:
        own = dict(signature(command, eval_str=True).parameters)
        del own[parameter]

        @wraps(command)
        def with_flags(**given: Any) -> _Result:
            built = build(**{name: given.pop(name) for name in flags if name in given})
            return command(**given, **{parameter: built})

        shown = signature(command).replace(parameters=[*own.values(), *flags.values()])
        with_flags.__dict__["__signature__"] = shown
        with_flags.__annotations__ = {name: p.annotation for name, p in shown.parameters.items()}
        return with_flags

    return decorate


with_file_options = flag_group("read_options", _read_options)
