"""The flags of every command that reads input files."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Annotated, Any, TypeVar

import typer

from truemark.readers.options import DateOrder, DecimalMark, ReadOptions

_Result = TypeVar("_Result")


def _flag(name: str, text: str, metavar: str | None = None) -> object:
    return typer.Option(
        name, help=text, metavar=metavar, rich_help_panel="Reading files", show_default=False
    )


def _read_options(
    *,
    venue: Annotated[
        str | None, _flag("--venue", "The venue of files that do not name one.", "NAME")
    ] = None,
    pair: Annotated[
        str | None, _flag("--pair", "The pair of files that do not name one.", "BASE-QUOTE")
    ] = None,
    asset: Annotated[
        str | None, _flag("--asset", "The asset of files that do not name one.", "SYMBOL")
    ] = None,
    date_order: Annotated[
        DateOrder | None, _flag("--date-order", "Whether 03/04/2021 starts with day or month.")
    ] = None,
    decimal_mark: Annotated[
        DecimalMark | None, _flag("--decimal-mark", "The decimal mark, where 1,234 is in doubt.")
    ] = None,
    encoding: Annotated[
        str | None, _flag("--encoding", "For text that is not Unicode, such as cp1252.", "NAME")
    ] = None,
    timezone: Annotated[
        str | None, _flag("--timezone", "For times with no offset. UTC if not given.", "ZONE")
    ] = None,
    as_usd: Annotated[
        list[str] | None,
        _flag("--as-usd", "Take this quote currency, such as USDT, as USD. Repeats.", "SYMBOL"),
    ] = None,
    allow_derivatives: Annotated[
        bool, _flag("--allow-derivatives", "Use futures and swaps as if they were spot markets.")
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


def with_file_options(command: Callable[..., _Result]) -> Callable[..., _Result]:
    """Show Typer the flags above in place of the command's parameter `read_options`."""
    flags = signature(_read_options).parameters
    own = dict(signature(command, eval_str=True).parameters)
    del own["read_options"]

    @wraps(command)
    def with_options(*args: Any, **given: Any) -> _Result:
        options = _read_options(**{name: given.pop(name) for name in flags if name in given})
        return command(*args, **given, read_options=options)

    shown = signature(command).replace(parameters=[*own.values(), *flags.values()])
    with_options.__dict__["__signature__"] = shown
    with_options.__annotations__ = {name: p.annotation for name, p in shown.parameters.items()}
    return with_options
