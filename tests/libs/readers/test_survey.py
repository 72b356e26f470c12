from tests.libs.readers.samples import utc
from truemark.readers.survey import survey


def only_series(dataset):
    ((series,),) = survey(dataset).values()
    return series


def test_a_gap_in_one_field_is_found(read):
    rows = "".join(f"2021-03-0{day},BTC,{'' if day == 4 else 5},7\n" for day in range(1, 8))
    series = only_series(read("time,asset,price,supply\n" + rows))
    assert series.gaps == [(utc(2021, 3, 3), utc(2021, 3, 5))]
    assert (series.rows, series.span) == (7, (utc(2021, 3, 1), utc(2021, 3, 7)))


def test_daily_rows_before_hourly_ones_are_no_gaps(read):
    days = [utc(2021, 3, day) for day in range(1, 21)]
    hours = [utc(2021, 3, 20, hour) for hour in range(1, 100) if hour != 50]
    series = only_series(read("time,asset,price\n" + "".join(f"{t},BTC,5\n" for t in days + hours)))
    assert series.gaps == [(utc(2021, 3, 20, 49), utc(2021, 3, 20, 51))]


def test_easter_is_no_gap_in_ecb_rates(read):
    series = only_series(read("Date,USD\n2021-04-01,1.1\n2021-04-06,1.1\n2021-04-12,1.1\n"))
    assert series.gaps == [(utc(2021, 4, 6, 14), utc(2021, 4, 12, 14))]


def test_trades_silences_and_doubtful_rows(read):
    rows = "1516000000,10,1\n1516000000,10,1\n1516003600,10,0\n1516007201,10,1\n"
    series = only_series(read(rows, "krakenUSD.csv"))
    assert series.gaps == [(1516003600 * 10**9, 1516007201 * 10**9)]
    assert series.remarks == ["1 identical", "1 not positive"]


def test_crossed_quotes_are_found_by_value(read):
    sides = ["9,10", "10,9.5", "1.5,1.5", "1.000000000000000000002,1.000000000000000000001"]
    rows = "".join(f"2021-03-04,kraken,BTC,USD,{pair}\n" for pair in sides)
    assert only_series(read("time,venue,base,quote,bid,ask\n" + rows)).remarks == ["2 crossed"]
