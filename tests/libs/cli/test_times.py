from datetime import date

import pytest

from truemark.cli.options import instant, moment
from truemark.errors import InputError

# 2024-01-31T00:00:00Z, by `date -u -d 2024-01-31 +%s`.
MIDNIGHT = 1_706_659_200 * 10**9
HOUR = 3600 * 10**9


@pytest.mark.parametrize(
    ("text", "after_midnight"),
    [
        ("2024-01-31", 0),
        ("2024-01-31T16:00Z", 16 * HOUR),
        ("2024-01-31 16:00", 16 * HOUR),
        ("2024-01-31T16:00:00.000000001+01:00", 15 * HOUR + 1),
    ],
)
def test_a_time_is_in_utc_unless_it_says_otherwise(text, after_midnight):
    assert instant("--at", text) == MIDNIGHT + after_midnight


def test_a_day_is_kept_as_a_day_or_ends_with_its_last_instant():
    assert moment("--at", "2024-01-31") == date(2024, 1, 31)
    assert instant("--to", "2024-01-31", is_end=True) == MIDNIGHT + 24 * HOUR - 1


@pytest.mark.parametrize("text", ["", "noon", "1979-12-31", "2190-01-01T00:00Z", "1/2/2024 10:00"])
def test_anything_else_is_refused_by_its_flag(text):
    with pytest.raises(InputError, match=f"--at {text}: write a time as"):
        moment("--at", text)
