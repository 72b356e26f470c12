from math import inf

import pytest

from truemark.runtime.disk import DiskForecast

HOUR = 3600


def days_left(*free_each_hour):
    forecast = DiskForecast()
    return [forecast.days_left(hour * HOUR, free) for hour, free in enumerate(free_each_hour)][-1]


def test_the_days_left_go_by_the_last_day_alone():
    # 1,000 an hour at first, and then 10 an hour for a day: 2,400 last for 10 days.
    assert days_left(4640, 3640, *range(2640, 2399, -10)) == pytest.approx(10)


def test_after_room_is_made_the_rate_is_measured_anew():
    assert days_left(100, 90, 490, 480) == pytest.approx(2)


def test_there_is_no_forecast_from_under_an_hour_or_for_a_disk_that_is_not_filling():
    forecast = DiskForecast()
    assert [forecast.days_left(now, free) for now, free in ((0, 900), (600, 100))] == [inf, inf]
    assert days_left(100, 100, 100) == inf
