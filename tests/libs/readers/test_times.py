import pytest

from tests.libs.readers.samples import said, utc

THREE_PM = utc(2021, 3, 25, 15)


def market(*times):
    rows = (f'"{time}",A{at},1' for at, time in enumerate(times))
    return "\n".join(["time,asset,price", *rows])


def times(dataset):
    return dataset.observations().sort("asset")["time"].to_list()


FORMATS = {
    "2021-03-25T15:00:00Z": THREE_PM,
    "2021-03-25t15:00:00z": THREE_PM,
    "2021-03-25T15:00:00.123456789Z": THREE_PM + 123_456_789,
    "2021-03-25T16:00:00+01:00": THREE_PM,
    "2021-03-25 10:30:00-0430": THREE_PM,
    "2021-03-25 15:00:00+00": THREE_PM,
    "2021-03-25 15:00:00 UTC": THREE_PM,
    "2021-03-25 15:00:00": THREE_PM,
    "2021-03-25 03-PM": THREE_PM,
    "2021-03-25 12-AM": utc(2021, 3, 25),
    "2021-03-25 12-PM": utc(2021, 3, 25, 12),
    "2021/3/25 15:00": THREE_PM,
    "20210325T150000Z": THREE_PM,
    "20210325": utc(2021, 3, 25),
    "2021-03-25": utc(2021, 3, 25),
    "3/25/2021 3:00 PM": THREE_PM,
    "25 March 2021": utc(2021, 3, 25),
    "Mar 25, 2021": utc(2021, 3, 25),
    "Thu, 25 Mar 2021 15:00:00 GMT": THREE_PM,
    "1616684400": THREE_PM,
    "1616684400.000000001": THREE_PM + 1,
    "1616684400123": THREE_PM + 123_000_000,
    "1616684400123456": THREE_PM + 123_456_000,
    "1616684400123456789": THREE_PM + 123_456_789,
    "1,616,684,400": THREE_PM,
    "1.616.684.400.000": THREE_PM,
    "20210325.0": utc(2021, 3, 25),
    "1.6166844e9": THREE_PM,
}


@pytest.mark.parametrize("written", FORMATS)
def test_formats(read, written):
    assert times(read(market(written))) == [FORMATS[written]]


def test_formats_may_be_mixed_in_a_column(read):
    dataset = read(market(*FORMATS))
    found = dict(dataset.observations().select("asset", "time").rows())
    assert found == {f"A{at}": time for at, time in enumerate(FORMATS.values())}


def test_a_doubtful_date_needs_the_option(read, error_of):
    text = market("03/04/2021")
    assert "line 2, column time: '03/04/2021' may have the day or the month first" in error_of(text)
    assert "--date-order" in error_of(text)
    assert times(read(text, date_order="dmy")) == [utc(2021, 4, 3)]
    assert times(read(text, date_order="mdy")) == [utc(2021, 3, 4)]


def test_another_date_settles_the_order_whatever_the_option_says(read):
    dataset = read(market("03.04.2021", "25.04.2021"), date_order="mdy")
    assert times(dataset) == [utc(2021, 4, 3), utc(2021, 4, 25)]
    assert "day/month/year" in said(dataset)


def test_two_orders_in_one_file_are_refused(error_of):
    assert "in different orders" in error_of(market("25/03/2021", "03/26/2021"))


def test_times_with_no_zone_are_utc_with_a_note(read):
    assert "--timezone" in said(read(market("2021-03-25 15:00:00")))


def test_the_zone_option_follows_summer_time_and_spares_stated_offsets(read):
    text = market("2021-01-15 16:00:00", "2021-07-15 16:00:00", "2021-07-15T16:00:00Z")
    expected = [utc(2021, 1, 15, 15), utc(2021, 7, 15, 14), utc(2021, 7, 15, 16)]
    assert times(read(text, timezone="Europe/Berlin")) == expected


@pytest.mark.parametrize("written", ["2021-03-28 02:30:00", "2021-10-31 02:30:00"])
def test_a_local_time_in_a_clock_change_is_refused(error_of, written):
    assert "twice or never" in error_of(market(written), timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("written", "problem"),
    [
        ("2021-02-30T00:00:00Z", "not a real date"),
        ("2021-03-25T15:00:60Z", "not a real date"),
        ("2621-03-25T15:00:00Z", "outside the years"),
        ("9999999999", "outside the years"),
        ("25/03/21", "four-digit year"),
        ("2021-03-25 15:00 CET", "known zone"),
        ("44280", "spreadsheet's day number"),
        ("1.61668E+12", "spreadsheet has rounded"),
        ("161668440012", "not epoch seconds"),
        ("2021-03-25T15:00:00.1234567891Z", "finer than a nanosecond"),
    ],
)
@pytest.mark.parametrize("first", ["2021-03-25T15:00:00Z", "1616684400"])
def test_what_is_no_time_is_refused(error_of, first, written, problem):
    message = error_of(market(first, written))
    assert f"line 3, column time: '{written}'" in message
    assert problem in message
