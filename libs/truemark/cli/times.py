"""The value of a TIME flag, which means the same in every command."""

from datetime import date

from truemark.errors import InputError


def moment(flag: str, text: str) -> int | date:
    """An instant, in UTC unless it has an offset, or else a day."""
    from truemark.engine.instants import local_date
    from truemark.readers.time_formats import parse_time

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
    from truemark.engine.instants import DAY, midnight

    found = moment(flag, text)
    return midnight(found) + (DAY - 1) * is_end if isinstance(found, date) else found
