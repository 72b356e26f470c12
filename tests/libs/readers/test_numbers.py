from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.libs.readers.samples import said


def prices(*cells, separator=","):
    rows = [("time", "asset", "price")]
    rows += [("2021-03-04", f"A{at:02}", f'"{cell}"') for at, cell in enumerate(cells)]
    return "\n".join(separator.join(row) for row in rows)


def values(dataset):
    return dataset.observations()["value"].to_list()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("100", "100"),
        ("100.500", "100.5"),
        ("100.0", "100"),
        ("1.234", "1.234"),
        ("007.5", "7.5"),
        (".5", "0.5"),
        ("+5.", "5"),
        ("1.23E-7", "0.000000123"),
        ("1.5e+3", "1500"),
        ("1,5E-3", "0.0015"),
        ("0,123", "0.123"),
        ("1,234.5", "1234.5"),
        ("1,234,567", "1234567"),
        ("1.234.567,8", "1234567.8"),
        ("1'234.5", "1234.5"),
        ("1\u202f234,5", "1234.5"),
        ("$1,234.50", "1234.5"),
        ("\uff11\uff0e\uff15", "1.5"),
        ("123456789012345678.123456789012345678", "123456789012345678.123456789012345678"),
    ],
)
def test_formats(read, written, meant):
    assert values(read(prices(written))) == [meant]


@pytest.mark.parametrize("written", ["-12.5", "\u221212.5", "(12.5)", "12.5-"])
def test_negative_formats(read, written):
    events = read(f"time,event,ticker,amount\n2021-03-04,adjustment,X,{written}\n")
    assert events.directives[0].amount == Fraction(-25, 2)


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(1, 10**25), st.integers(-29, 4)), min_size=1, max_size=20))
def test_no_digit_is_lost(read, numbers):
    dataset = read(prices(*(f"{digits}e{exponent}" for digits, exponent in numbers)))
    expected = [digits * Fraction(10) ** exponent for digits, exponent in numbers]
    assert list(map(Fraction, values(dataset))) == expected


@pytest.mark.parametrize(
    ("written", "separator", "point", "comma"),
    [("1,234", ",", "1234", "1.234"), ("1.234", ";", "1.234", "1234")],
)
def test_a_doubtful_mark_needs_the_option(read, error_of, written, separator, point, comma):
    text = prices(written, separator=separator)
    assert f"line 2, column price: '{written}' may mean 1234 or 1.234" in error_of(text)
    assert "--decimal-mark" in error_of(text)
    assert values(read(text, decimal_mark="point")) == [point]
    assert values(read(text, decimal_mark="comma")) == [comma]


def test_another_number_settles_the_mark(read):
    assert values(read(prices("1,234", "0,5"))) == ["1.234", "0.5"]
    grouped = read(prices("1,234", "2,345.6"))
    assert values(grouped) == ["1234", "2345.6"]
    assert "thousands separators" in said(grouped)


def test_the_option_does_not_override_what_a_file_proves(read):
    assert values(read(prices("1.234", "0.5"), decimal_mark="comma")) == ["1.234", "0.5"]


def test_two_marks_in_one_file_are_refused(error_of):
    message = error_of(prices("1.5", "2.5", "3,5"))
    assert "line 4, column price: '3,5' has a decimal comma, but '1.5' in line 2" in message


@pytest.mark.parametrize(
    "written", ["NaN", "inf", "n/a", "#DIV/0!", "1_000", "0x10", "1,23,4", "5%", "10²", "€5"]
)
def test_what_is_no_number_is_refused(error_of, written):
    assert f"line 3, column price: '{written}' is not a number" in error_of(prices("1", written))


@pytest.mark.parametrize(
    ("written", "problem"),
    [
        ("1e31", "over 30 digits"),
        ("1e-31", "over 30 digits"),
        ("0", "no price"),
        ("-1", "negative"),
    ],
)
def test_impossible_prices_are_refused(error_of, written, problem):
    assert problem in error_of(prices(written))


def test_a_dollar_sign_is_refused_where_the_currency_may_be_another(error_of):
    trades = "time,venue,base,quote,price,size\n2021-03-04,kraken,BTC,EUR,$5,1\n"
    assert "'$5' is not a number" in error_of(trades)
