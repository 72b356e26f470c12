"""One time, in any format that has one meaning.

General date parsers guess at what is missing and stop at microseconds, so they are no use here.
Each ValueError's text is worded to follow the value in a message.
"""

import re
from datetime import date, datetime, time, timedelta, timezone
from fractions import Fraction

from truemark.engine.instants import EARLIEST, LATEST, from_datetime, zone
from truemark.readers.options import DateOrder

# Nanoseconds in a unit, by the digits that an epoch number has from 2001 to 2199.
EPOCH_UNITS = {10: 10**9, 13: 10**6, 16: 10**3, 19: 1}
NUMBER = re.compile(r"\d{1,20}([.,]\d{0,30})?(e\+?\d{1,2})?", re.ASCII | re.IGNORECASE)

# What a spreadsheet's number format makes of a time: 1,614,870,000 or 20210304.0.
_FORMATTED = re.compile(
    r"\d\d?(?P<mark>[,. '])\d{3}((?P=mark)\d{3})+|(?P<date>\d{8})[.,]0+", re.ASCII
)
_ADVICE = "write it as 2021-03-04T15:00:00Z"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_YEAR_LAST = r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    _YEAR_LAST,
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ](?P<month>[a-z]{3,9})[.,]?[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.?[- ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- ](?P<year>\d{4})",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = (
    r"(?:(?:t|,? )(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<seconds>\d\d)"
    r"(?:[.,](?P<fraction>\d+))?)?)?(?:[- ]?(?P<half>[ap])m)?)?"
)
_ZONE = r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?"
_FORMATS = [re.compile(_WEEKDAY + day + _CLOCK + _ZONE, re.ASCII) for day in _DATES]
_NUMERIC_DATE = re.compile(_WEEKDAY + _YEAR_LAST, re.ASCII | re.IGNORECASE)


def parse_time(text: str, order: DateOrder | None, local_zone: str) -> tuple[int, bool]:
    """The instant, and whether the text was a clock time with no zone."""
    text = " ".join(text.lower().split())
    if match := _FORMATTED.fullmatch(text):
        text = match["date"] or text.replace(match["mark"], "")
    # Eight digits are a date: 20210304.
    if NUMBER.fullmatch(text) and not (text.isdigit() and len(text) == 8):
        instant, zoneless = _epoch(text), False
    else:
        match = next(filter(None, (form.fullmatch(text) for form in _FORMATS)), None)
        if match is None:
            raise ValueError(f"is not a time with a four-digit year and a known zone; {_ADVICE}")
        instant, zoneless = _civil(match.groupdict(""), order, local_zone)
    if not EARLIEST <= instant < LATEST:
        raise ValueError("is outside the years 1970 to 2199; correct it")
    return instant, zoneless


def proven_order(text: str) -> DateOrder | None:
    if match := _NUMERIC_DATE.match(text):
        first, second = int(match["first"]), int(match["second"])
        if (first > 12) != (second > 12):
            return "dmy" if first > 12 else "mdy"
    return None


def _epoch(text: str) -> int:
    number = Fraction(text.replace(",", "."))
    digits = len(str(int(number)))
    if digits == 5:
        raise ValueError(
            f"looks like a spreadsheet's day number; format the column as dates, or {_ADVICE}"
        )
    if digits not in EPOCH_UNITS:
        raise ValueError(
            f"is not epoch seconds, milli-, micro- or nanoseconds from 2001 on; {_ADVICE}"
        )
    instant = number * EPOCH_UNITS[digits]
    if instant.denominator != 1:
        raise ValueError("is finer than a nanosecond; round it")
    return int(instant)


def _civil(parts: dict[str, str], order: DateOrder | None, local_zone: str) -> tuple[int, bool]:
    month, day = _month_and_day(parts, order)
    if parts["fraction"][9:].strip("0"):
        raise ValueError("is finer than a nanosecond; round it")
    try:
        moment = datetime.combine(date(int(parts["year"]), month, day), _clock(parts))
        offset = _offset(parts)
    except ValueError:
        raise ValueError(f"is not a real date and time; {_ADVICE}") from None
    moment = moment.replace(tzinfo=offset or zone(local_zone))
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise ValueError(
            f"occurs twice or never in {local_zone}, as the clocks change; "
            "add its offset, as in +01:00"
        )
    nanoseconds = int(parts["fraction"][:9].ljust(9, "0"))
    return from_datetime(moment) + nanoseconds, offset is None and bool(parts["hour"])


def _month_and_day(parts: dict[str, str], order: DateOrder | None) -> tuple[int, int]:
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        if order is None and first != second and max(first, second) <= 12:
            raise ValueError(
                "may have the day or the month first; "
                "say which with --date-order dmy or --date-order mdy"
            )
        return (first, second) if order == "mdy" else (second, first)
    month = parts["month"]
    if month.isdigit():
        return int(month), int(parts["day"])
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(month):
            return number, int(parts["day"])
    raise ValueError(f"has no English month name; {_ADVICE}")


def _clock(parts: dict[str, str]) -> time:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "seconds"))
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    return time(hour, minute, second)


def _offset(parts: dict[str, str]) -> timezone | None:
    if not parts["utc"] and not parts["sign"]:
        return None
    # Without a time or a colon, the "-12" of 2021-03-04-12 or 15-30 is no offset.
    if parts["sign"] and not (parts["minute"] or parts["utc"]):
        raise ValueError
    ahead = timedelta(hours=int(parts["hours"] or 0), minutes=int(parts["minutes"] or 0))
    return timezone(-ahead if parts["sign"] == "-" else ahead)
