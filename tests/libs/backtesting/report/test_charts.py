import re
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from truemark.engine.instants import DAY, HOUR, midnight
from truemark.pages import axes
from truemark.pages.charts import ChartSeries, bar_chart, line_chart, stacked_chart, thinned
from truemark.pages.formatting import TimeFormat

X = axes.TimeAxis(0, 4 * DAY, TimeFormat("UTC"))


def paths(chart, kind):
    return re.findall(f'<path class="{kind}[^"]*" d="([^"]*)"', chart)


def series(*values):
    return ChartSeries("A", values, [str(value) for value in values])


@given(st.lists(st.none() | st.floats(-1e9, 1e9), min_size=1, max_size=200))
def test_thinning_keeps_the_ends_the_extremes_and_a_gap(values):
    kept = thinned(values, most=10)
    known = [value for value in values if value is not None] or [None]
    assert kept == sorted({0, *kept, len(values) - 1})
    assert len(kept) <= 17
    assert {min(known), max(known)} | ({None} & set(values)) <= {values[n] for n in kept}


def test_a_line_breaks_at_a_missing_value():
    times = range(0, 5 * DAY, DAY)
    chart = line_chart(X, axes.linear(0, 100), times, "abcde", series(0, 50, None, 100, 25))
    assert paths(chart, "line") == ["M0,1000 2500,500M7500,0 10000,750"]


def test_layers_stack_from_the_floor():
    chart = stacked_chart("W", X, [0, 4 * DAY], "ab", [series(25, 60), series(75, None)])
    assert paths(chart, "area") == [
        "M0,1000V0H5000V400H10000V1000Z",
        "M0,1000V750H5000V400H10000V1000Z",
    ]


def test_bars_stand_in_the_middle_of_their_periods():
    chart = bar_chart(X, [(0, 2 * DAY), (2 * DAY, 4 * DAY)], "ab", series(10, 4))
    assert paths(chart, "area") == ["M2000,1000V0h1000V1000ZM7000,1000V600h1000V1000Z"]


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (axes.linear(97, 143), "90 100 110 120 130 140 150"),
        (axes.linear(-77, 0, "%"), "−80% −60% −40% −20% 0%"),
        (axes.linear(0.1, 0.3), "0.10 0.15 0.20 0.25 0.30"),
        (axes.logarithmic(45, 1300), "20 50 100 200 500 1,000 2,000"),
    ],
)
def test_value_axes_have_round_marks(axis, labels):
    assert [label for _, label in axis.ticks()] == labels.split()


@given(st.floats(1e-18, 1e18), st.floats(1e-18, 1e18))
def test_any_range_fits_its_axis(a, b):
    low, high = sorted((a, b))
    for axis in (axes.linear(low, high), axes.logarithmic(low, 4 * high)):
        assert -0.01 <= axis.at(high) <= axis.at(low) <= 1.01
        assert 2 <= len(axis.ticks()) <= 14


@pytest.mark.parametrize(
    ("span", "labels"),
    [
        (0, ["2024-01-01"]),
        (3 * HOUR, ["01:00", "02:00", "03:00", "04:00"]),
        (2 * DAY, ["1 Jan", "2 Jan", "3 Jan"]),
        (366 * DAY, ["2024", "Mar", "May", "Jul", "Sep", "Nov", "2025"]),
        (1900 * DAY, ["2024", "2025", "2026", "2027", "2028", "2029"]),
    ],
)
def test_time_axes_follow_the_local_calendar(span, labels):
    start = midnight(date(2024, 1, 1))
    axis = axes.TimeAxis(start, start + span, TimeFormat("Europe/Berlin"))
    assert [label for _, label in axis.ticks()] == labels
