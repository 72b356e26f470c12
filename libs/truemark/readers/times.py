"""Columns of times, to UTC nanoseconds. The usual formats are parsed a column at a time."""

from collections.abc import Iterable
from decimal import Decimal

import polars as pl

from truemark.engine.instants import DAY, HOUR, LATEST, MINUTE, SECOND
from truemark.readers import time_formats
from truemark.readers.options import DateOrder
from truemark.readers.table import LINE, Table, quoted

# polars wraps a year that nanoseconds cannot hold, and takes a 60th second: let neither in.
_DATE = r"(19[7-9][0-9]|2[01][0-9]{2})-[0-9]{2}-[0-9]{2}"
_CLOCK = r"[0-9]{2}:[0-9]{2}:[0-5][0-9](\.[0-9]{1,9})?"
_OFFSET = r"[+-](0[0-9]|1[0-4]):[0-5][0-9]"
_ZONED = {
    f"^{_DATE}{between}{_CLOCK}{ending}$": f"%Y-%m-%d{between}%H:%M:%S%.f{code}"
    for between in "T "
    for ending, code in (("Z", "Z"), (_OFFSET, "%:z"))
}
_ZONELESS = {
    f"^{_DATE}$": "%Y-%m-%d",
    **{f"^{_DATE}{between}{_CLOCK}$": f"%Y-%m-%d{between}%H:%M:%S%.f" for between in "T "},
}
# A spreadsheet shows a long number as 1.61487E+12, and saves what it shows.
_SPREADSHEET_DIGITS = 6


def parse_times(table: Table, *columns: str, utc: bool = False) -> None:
    """`utc` is for a layout whose times are known to be UTC, whatever the user's options say."""
    zone = "UTC" if utc else table.options.timezone
    parsed = {column: _parse_usual(table, column, zone) for column in columns}
    rest = {
        column: table.cells[column].filter(times.is_null()).drop_nulls().unique(maintain_order=True)
        for column, times in parsed.items()
    }
    order = _date_order(table, rest)
    for column, texts in rest.items():
        if len(texts):
            instants = _parse_each(table, column, texts.to_list(), order, zone)
            others = table.cells[column].replace_strict(
                texts, instants, default=None, return_dtype=pl.Int64
            )
            parsed[column] = parsed[column].fill_null(others)
    table.put(**parsed)


def parse_dates(table: Table, column: str, advice: str) -> None:
    """Whole days, each as its start in UTC. `advice` is for a file that has times of day."""
    table.require([column])
    written = table.cells[column]
    parse_times(table, column, utc=True)
    days = table.cells[column]
    table.put(**{column: written})
    table.reject(column, days % DAY != 0, f"has a time of day, unlike this layout; {advice}")
    table.put(**{column: days})


def duration(length: int) -> str:
    """Its two largest units: "3 d 4 h"."""
    parts: list[str] = []
    for unit, name in ((DAY, "d"), (HOUR, "h"), (MINUTE, "min"), (SECOND, "s")):
        count, length = divmod(length, unit)
        if count or parts:
            parts.append(f"{count} {name}" if count else "")
    return " ".join(parts[:2]).strip() or "under 1 s"


def _parse_usual(table: Table, column: str, zone: str | None) -> pl.Series:
    """Null wherever a time is not written as the column's first is, or not in a usual way."""
    texts = table.cells[column]
    first, text = texts.drop_nulls().head(1), pl.col(column)
    for pattern, form in (_ZONED | (_ZONELESS if zone in (None, "UTC") else {})).items():
        if first.str.contains(pattern).any():
            if zone is None and pattern in _ZONELESS and "%H" in form:
                _note_utc(table)
            times = text.str.to_datetime(form, time_unit="ns", strict=False).dt.epoch("ns")
            usual = text.str.contains(pattern)
            break
    else:
        # From 2001 on, the number of digits tells seconds, milli-, micro- and nanoseconds apart.
        number, digits = text.cast(pl.Int64, strict=False), text.str.len_bytes().cast(pl.Int64)
        scale = digits.replace_strict(time_formats.EPOCH_UNITS, default=None, return_dtype=pl.Int64)
        times = number * scale
        usual = number.is_between(10**18 // scale, LATEST // scale, closed="left")
    checked = pl.when(usual & times.is_between(0, LATEST, closed="left")).then(times)
    return table.cells.lazy().select(checked).collect().to_series()


def _parse_each(
    table: Table, column: str, texts: list[str], order: DateOrder | None, zone: str | None
) -> list[int]:
    instants = []
    for text in texts:
        try:
            instant, zoneless = time_formats.parse_time(text, order, zone or "UTC")
        except ValueError as error:
            table.reject_value(column, text, str(error))
        if zoneless and zone is None:
            _note_utc(table)
        instants.append(instant)
    _reject_rounded(table, column, texts)
    return instants


def _note_utc(table: Table) -> None:
    table.note("times with no zone were taken as UTC; if they are local, give --timezone")


def _reject_rounded(table: Table, column: str, texts: Iterable[str]) -> None:
    short = [text for text in texts if "e" in text.lower() and time_formats.NUMBER.fullmatch(text)]
    digits = (len(Decimal(text.replace(",", ".")).as_tuple().digits) for text in short)
    if short and max(digits) <= _SPREADSHEET_DIGITS:
        table.reject_value(
            column,
            short[0],
            "is a time that a spreadsheet has rounded; use the original file, with every digit",
        )


def _date_order(table: Table, texts: dict[str, pl.Series]) -> DateOrder | None:
    """The order that a date such as 25/03/2021 proves, or else the one that the user names."""
    proofs: dict[DateOrder, tuple[str, str]] = {}
    for column, values in texts.items():
        for text in values:
            if order := time_formats.proven_order(text):
                proofs.setdefault(order, (column, text))
    if len(proofs) > 1:
        (column, text), (other_column, other) = proofs.values()
        line = table.cells.filter(pl.col(column) == text)[LINE][0]
        table.reject_value(
            other_column,
            other,
            f"and {quoted(text)} in {table.unit} {line} put day and month in different orders; "
            "write dates as 2021-03-25",
        )
    for order in proofs:
        table.note(f"read dates as {'day/month' if order == 'dmy' else 'month/day'}/year")
        return order
    return table.options.date_order
