"""The fast path against the engine, and against the rule worked out in fractions."""

import gzip
import io
import random
import subprocess
import sys
import tempfile
from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction
from statistics import median

import polars as pl
import pytest

import truemark
from truemark.backtesting import price_series
from truemark.backtesting.columnar import csv_files, sums, vwap_median
from truemark.backtesting.price_series import SeriesOptions, engine_rows, series_rulebook
from truemark.errors import InputError
from truemark.outputs import write_prices
from truemark.readers import reader
from truemark.readers.options import ReadOptions

HEADER = "time,venue,base,quote,price,size"
START = 1_700_000_000
VENUES = ["kraken", "gemini", "bitstamp", "coinbase", "itbit"]
PLAIN, AS_READ = SeriesOptions(), ReadOptions()


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(csv_files, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(sums, "FRAME_ROWS", 70)
    monkeypatch.setattr(vwap_median, "BATCH_ROWS", 40)
    monkeypatch.setattr(price_series, "MANY_TRADES", 0)


@pytest.fixture
def odd_blocks(monkeypatch):
    """The blocks that were given to the general reader."""
    blocks, read_bytes = [], reader.read_bytes

    def recording(source, options):
        blocks.append(source.data)
        return read_bytes(source, options)

    monkeypatch.setattr(reader, "read_bytes", recording)
    return blocks


@pytest.fixture
def file_of(tmp_path):
    def write(lines, header=HEADER, ending="\n", name="trades.csv"):
        path = tmp_path / name
        path.write_bytes("".join(line + ending for line in [header, *lines]).encode())
        return path

    return write


def as_csv(rows):
    write_prices(file := io.StringIO(), rows)
    return file.getvalue()


def by_fast_path(path, options=PLAIN, read=AS_READ):
    """The output and the notes, or the error; and why a slower way was taken, if one was."""
    rulebook = series_rulebook("vwap-median", options)
    try:
        with price_series.price_series(rulebook, [path], read) as series:
            return (as_csv(series.rows), series.notes), series.slowdown
    except InputError as error:
        return str(error), "refused"


def by_engine(path, options=PLAIN, read=AS_READ):
    try:
        dataset = reader.read_dataset([path], read)
        return as_csv(engine_rows(series_rulebook("vwap-median", options), dataset)), dataset.notes
    except InputError as error:
        return str(error)


def slowdown(path, options=PLAIN, read=AS_READ):
    """Whichever way the input goes, it must come out as from the engine."""
    outcome, reason = by_fast_path(path, options, read)
    assert outcome == by_engine(path, options, read)
    return reason


def agreed(path, options=PLAIN, read=AS_READ):
    """The rows that the engine gives, and the quickest way too."""
    outcome = by_engine(path, options, read)
    assert by_fast_path(path, options, read) == (outcome, None)
    return [line.split(",") for line in outcome[0].splitlines()[1:]]


def civil(nanoseconds, zone=UTC, between="T"):
    text = datetime.fromtimestamp(nanoseconds // 10**9, zone).isoformat(between)
    fraction = f".{nanoseconds % 10**9:09d}".rstrip("0").rstrip(".")
    return text[:19] + fraction + ("Z" if zone is UTC else text[19:])


SPELLINGS = [
    civil,
    lambda time: civil(time, timezone(timedelta(hours=-3, minutes=-30)), " "),
    lambda time: str(time // 10**9),
    lambda time: str(time // 10**6),
    lambda time: str(time // 10**3),
    str,
    lambda time: f"{time // 10**9}.{time % 10**9:09d}".rstrip("0").rstrip("."),
]


def spelled(units, places):
    return f"{units // 10**places}.{units % 10**places:0{places}d}" if places else str(units)


def random_trades(rng, count=250):
    """Times crowd the windows' edges, and places vary from row to row."""
    time, trades = START * 10**9, []
    for _ in range(count):
        time += rng.choice([0, 1, 10**6, 10**9, rng.randrange(10**9), rng.randrange(3 * 10**9)])
        if rng.random() < 0.04:
            time += -time % (20 * 10**9) + rng.choice([0, 0, 60 * 10**9]) + 20 * 10**9
            time -= rng.choice([0, 1])
        base = rng.choice(["BTC", "BTC", "ETH", "SHIB"])
        places = rng.randrange(4)
        price = spelled(rng.randrange(90 * 10**places, 115 * 10**places), places)
        if base == "SHIB":
            price = spelled(rng.randrange(11_000, 13_000), 12)
        size = spelled(rng.randrange(1, 10**6), rng.randrange(9))
        if rng.random() < 0.05:
            size = f"{rng.choice(['1', '2.5', '7.250'])}{rng.choice(['e-05', 'E-7', 'e+02', 'e0'])}"
        if rng.random() < 0.05:
            price, size = rng.choice([("0", size), (price, "0.00"), (f"-{price}", f"-{size}")])
        quote = rng.choice(["USD"] * 8 + ["EUR", "USDT"])
        trades.append((time, rng.choice(VENUES), base, quote, price, size))
    return trades


def random_options(rng):
    return SeriesOptions(
        rng.choice([None, None, tuple(VENUES[:4])]),
        rng.choice([None, None, "5s", "1m", "1h"]),
        rng.choice([None, None, 2]),
        rng.choice([None, "0.05", "0.1", "1"]),
    )


@pytest.mark.parametrize("seed", range(21))
def test_random_files_come_out_as_from_the_engine(file_of, odd_blocks, seed):
    rng, spell, has_ids = random.Random(seed), SPELLINGS[seed % 7], seed % 2
    lines = []
    for number, (time, venue, base, *rest) in enumerate(random_trades(rng)):
        if not has_ids and rng.random() < 0.2:
            venue, base = venue.title(), {"BTC": "XBT"}.get(base, base.lower())
        trade_id = [rng.choice([str(number), f"a-{number}", ""])] if has_ids else []
        line = ",".join([spell(time), venue, base, *rest, *trade_id])
        lines += [line] * rng.choice([1] * 9 + [3])
    if seed % 6 == 0:
        rng.shuffle(lines)
    path = file_of(lines, HEADER + ",id" * has_ids, rng.choice(["\n", "\r\n"]))
    read = ReadOptions(as_usd=("usdt",) if seed % 6 == 2 else ())
    assert agreed(path, random_options(rng), read)
    assert not odd_blocks


@pytest.mark.parametrize("seed", range(8))
def test_random_trades_in_a_frame_come_out_as_from_the_engine(file_of, seed):
    rng = random.Random(seed)
    path = file_of(",".join(map(str, trade)) for trade in random_trades(rng))
    if seed % 2:
        path.write_bytes(gzip.compress(path.read_bytes()))
    else:
        pl.read_csv(path, infer_schema=False).write_parquet(path)
    assert slowdown(path, random_options(rng)) == (
        "the data was read whole, which takes more time and memory, because "
        f"{path} is not a plain CSV file; unpack it, or convert it to CSV"
    )


@pytest.mark.parametrize("seed", range(6))
def test_prices_are_the_rule_in_fractions(file_of, seed):
    trades, guard = random_trades(random.Random(seed), 600), [None, "0.05"][seed % 2]
    windows = defaultdict(lambda: defaultdict(list))
    for time, venue, base, quote, price, size in trades:
        if quote == "USD" and Fraction(price) > 0 and Fraction(size) > 0:
            end = civil((time // (20 * 10**9) + 1) * 20 * 10**9)
            windows[end, base][venue].append((Fraction(price), Fraction(size)))
    expected = {}
    for point, venues in windows.items():
        vwaps = [sum(p * s for p, s in rows) / sum(s for _, s in rows) for rows in venues.values()]
        middle = median(vwaps)
        if vwaps := [v for v in vwaps if not guard or abs(v - middle) <= Fraction(guard) * middle]:
            expected[point] = Fraction(int(median(vwaps) * 10**18 + Fraction(1, 2)), 10**18)
    path = file_of(",".join(map(str, trade)) for trade in trades)
    rows = agreed(path, SeriesOptions(outlier_guard=guard))
    assert {(t, a): Fraction(p) for t, a, p, status in rows if status == "ok"} == expected


def atto(count):
    return f"1.{count:018d}"


@pytest.mark.parametrize(
    ("trades", "price"),
    [
        ([("a", "0.000000012345", 7)], "0.000000012345"),
        ([("a", "100.00", 1)], "100"),
        ([("a", "9" * 14 + "." + "9" * 19, 1)], "1" + "0" * 14),
        # Exactly half at the 19th place: in one VWAP, and between two venues.
        ([("a", atto(0), 1), ("a", atto(1), 1)], atto(1)),
        ([("a", atto(2), 1), ("b", atto(3), 5)], atto(3)),
        # A third and two thirds, which make a half only if neither is cut.
        ([("a", atto(0), 2), ("a", atto(1), 1), ("b", atto(0), 1), ("b", atto(1), 2)], atto(1)),
        # A hair below half.
        ([("a", atto(0), 10**17 + 1), ("a", atto(1), 10**17)], "1"),
        ([("a", atto(0), 10**12 + 1), ("a", atto(1), 10**12)], "1"),
        ([("a", atto(0) + "499999", 1)], "1"),
        ([("a", atto(0) + "5", 1)], atto(1)),
    ],
)
def test_halves_go_up_at_the_nineteenth_place(file_of, trades, price):
    path = file_of(f"{START},{venue},BTC,USD,{p},{size}" for venue, p, size in trades)
    assert [row[2] for row in agreed(path)] == [price]


@pytest.mark.parametrize(("far", "price"), [("110", "100"), ("110." + "0" * 23 + "1", "99.5")])
def test_a_venue_exactly_at_the_guard_stays(file_of, far, price):
    prices = {"a": "99", "b": "100", "c": far}
    path = file_of(f"{START},{venue},BTC,USD,{each},1" for venue, each in prices.items())
    assert [row[2] for row in agreed(path, SeriesOptions(outlier_guard="0.1"))] == [price]


def test_a_guard_that_drops_every_venue_leaves_no_price(file_of):
    trades = [(0, "a", 5), (20, "a", 1), (20, "b", 9), (40, "a", 7), (60, "a", 9), (60, "b", 1)]
    path = file_of(f"{START + time},{venue},BTC,USD,{price},1" for time, venue, price in trades)
    rows = [row[2:] for row in agreed(path, SeriesOptions(outlier_guard="0.1"))]
    assert rows == [["5", "ok"], ["5", "carried"], ["7", "ok"], ["7", "carried"]]


def test_windows_without_a_price_are_carried_to_the_last_trade_of_any_kind(file_of):
    lines = [
        f"{START - 40},a,BTC,USD,0,1",
        f"{START},a,BTC,USD,5,1",
        f"{START + 20},a,BTC,USD,0.0000000000000000004,1",
        f"{START + 40},a,BTC,EUR,6,1",
    ]
    statuses = [row[2:] for row in agreed(file_of(lines))]
    assert statuses == [["5", "ok"], ["5", "carried"], ["5", "carried"]]


def test_a_symbol_means_what_it_meant_at_the_time(file_of):
    days = range(1_640_995_200, 1_672_531_200, 30 * 86_400)
    path = file_of(f"{day},bitstamp,LUNA,USD,{day % 97 + 1},1" for day in days)
    assert len({row[1] for row in agreed(path, SeriesOptions(every="1d"))}) == 2


@pytest.mark.parametrize("place", [0, 100, 200])
@pytest.mark.parametrize(
    "line",
    [
        "{time},a,BTC,USD,1.5,,x",
        "{time},a,BTC,USD, 1.5,1,x",
        '{time},"a",BTC,USDT,1.5,1,x',
        "{time},bö,BTC,USD,1.5,1,x",
        "{time},a,BTC,USD,1.5,1,x,",
        "{time},a,BTC,USD,1.5,1,x/y",
        "{time},a,BTC,USD,1.,1,x",
        "{time},a,BTC,USD,.5,+1,x",
        "{time},a,BTC,USD,1.5,1e-005,x",
        "{time}000,a,BTC,USD,1.5,1,x",
        "2023-11-14T22:13:20Z,a,BTC,USD,1.5,1,x",
        "{time}.,a,BTC,USD,1.5,1,x",
        "\n{time},a,BTC,USD,1.5,1,x",
        "{time},a,BTC,USD,1.5,1,x\n{time},A,XBT,USD,1.50,1,x",
    ],
)
def test_an_odd_row_sends_only_its_block_to_the_general_reader(file_of, odd_blocks, line, place):
    assert agreed(file_of(with_line(line, place), HEADER + ",id"))
    assert len(odd_blocks) == 1


def with_line(line, place):
    lines = [f"{START + n},a,BTC,USD,{n + 1},1,{n}" for n in range(200)]
    lines.insert(place, line.format(time=START + place, zeros="0" * 14))
    return lines


@pytest.mark.parametrize("place", [0, 100, 200])
@pytest.mark.parametrize(
    "line",
    [
        '{time},a,BTC,USD,"1,234.5",1,x',
        '{time},a,BTC,USD,"1,5",1,x',
        "{time},a,BTC,USD,1e,1,x",
        "{time},a,BTC,USD,1e40,1,x",
        "{time},a,BTC,USD,1,1e-40,x",
        "{time},a,BTC,USD,1_0,1,x",
        "{time},a,BTC,USD,--1,1,x",
        "{time},a,B/C,USD,1.5,1,x",
        "{time},a,BTC,USD,1.5,1",
        "{time},a,BTC,USD,1.5,1,x,y",
        "{time},a,BTC,USD,1.5,1,NaN",
        "{time},a,BTC,USD,1.5,1,7.0",
        "{time},a,BTC,USD,1.5,1,7",
        "{time},a,XBT,USD,1.5,1,7",
        "{time},a,BTC,USD,1.{zeros}{zeros}1,1,x",
        "{time},a,BTC,USD,9{zeros}0000,1,x",
        "{time},a,BTC,USD,1.2.3,1,x",
        "{time},a,BTC,USD,-,1,x",
        "{time},a,BTC,USD,1-1,1,x",
        "{time},a,BTC,USD,1:1,1,x",
        "{time},a,BTC,USD\0,1,1,x",
        "{time},a,BTC,,1,1,x",
        "{time},a,BTC,USD,1,1\n{time},a,BTC,USD,1,1,x,y",
        "+{time},a,BTC,USD,1.5,1,x",
        "0170000000,a,BTC,USD,1.5,1,x",
    ],
)
def test_anything_else_is_read_whole_or_refused(file_of, line, place):
    assert slowdown(file_of(with_line(line, place), HEADER + ",id"))


@pytest.mark.parametrize(
    "time",
    [
        "2023-02-30T00:00:00Z",
        "2023-11-14T24:00:00Z",
        "2023-11-14T22:13:60Z",
        "2023-11-14T22:13:20",
        "2023-11-14T22:13:20.0000000001Z",
        "2023-11-14T22:13:20.Z",
        "2023-11-14T22:13:20+14:30",
        "2023-11-14/22:13:20Z",
        "2023-00-14T22:13:20Z",
    ],
)
def test_a_doubtful_time_is_left_to_the_general_reader(file_of, odd_blocks, time):
    lines = ["2023-11-14T22:13:20Z,a,BTC,USD,1,1", f"{time},a,BTC,USD,1,1"]
    slowdown(file_of(lines), SeriesOptions(every="1d"))
    assert odd_blocks


@pytest.mark.parametrize(
    ("first", "second"), [("1980-12-31", "1981-01-01"), ("2189-12-31", "2190-01-01")]
)
def test_years_beyond_a_rulebooks_are_left_to_the_engine(file_of, first, second):
    path = file_of(f"{day}T12:00:00Z,a,BTC,USD,1,1" for day in (first, second))
    assert slowdown(path, SeriesOptions(every="1d"))


def test_the_longest_numbers_are_exact(file_of):
    trades = [(f"{'9' * 18}.{'9' * 26}{n}", f"{n + 1}{'7' * 17}.{'3' * 27}") for n in range(9)]
    trades += [("0." + "0" * 26 + "1", "1" + "0" * 17), ("1", "1e-27")]
    path = file_of(f"{START},a,BTC,USD,{price},{size}" for price, size in trades)
    vwap = sum(Fraction(p) * Fraction(s) for p, s in trades) / sum(Fraction(s) for _, s in trades)
    assert Fraction(agreed(path)[0][2]) * 10**18 == int(vwap * 10**18 + Fraction(1, 2))


def test_sums_far_beyond_64_bits_are_exact(file_of, monkeypatch):
    monkeypatch.setattr(csv_files, "BLOCK_BYTES", 2**20)
    trades = [(f"9999999.9999999{n % 10}", f"999999999.9999999{n % 7}") for n in range(5000)]
    path = file_of(f"{START},a,BTC,USD,{price},{size}" for price, size in trades)
    vwap = sum(Fraction(p) * Fraction(s) for p, s in trades) / sum(Fraction(s) for _, s in trades)
    assert Fraction(agreed(path)[0][2]) * 10**18 == int(vwap * 10**18 + Fraction(1, 2))


@pytest.mark.parametrize("places", [0, 1, 7, 8, 9, 16, 17, 24, 27])
@pytest.mark.parametrize("column", ["price", "size"])
def test_numbers_of_every_length_are_read_exactly(file_of, column, places):
    rng, lines, expected = random.Random(places), [], []
    for window in range(120):
        some, whole = rng.randint(0, places), rng.randint(1, 18)
        long = [spelled(rng.randrange(10**some, 10 ** (whole + some)), some) for _ in range(2)]
        trades = list(zip(long, "37", strict=True))
        if column == "size":
            trades = [trade[::-1] for trade in trades]
        lines += [f"{START + 20 * window},a,BTC,USD,{price},{size}" for price, size in trades]
        value = sum(Fraction(price) * Fraction(size) for price, size in trades)
        vwap = value / sum(Fraction(size) for _, size in trades)
        expected.append(Fraction(int(vwap * 10**18 + Fraction(1, 2)), 10**18))
    assert [Fraction(row[2]) for row in agreed(file_of(lines))] == expected


def test_many_markets_with_like_names_stay_apart(file_of, monkeypatch):
    monkeypatch.setattr(csv_files, "BLOCK_BYTES", 2**20)
    prices = {f"{'Q' * (n % 23)}Q{n}": str(n + 1) for n in range(1500)}
    path = file_of(f"{START},a,{base},USD,{price},1" for base, price in [*prices.items()] * 2)
    assert {row[1]: row[2] for row in agreed(path)} == prices


@pytest.mark.parametrize("seed", range(8))
def test_columns_may_have_any_order_other_names_and_company(file_of, seed):
    rng, lines = random.Random(seed), []
    names = ["timestamp", "Venue", "base", "quote", "price", "amount", "trade_id", "side", "memo"]
    order = rng.sample(range(len(names)), len(names))
    for number, (time, *rest) in enumerate(random_trades(rng)):
        trade_id = rng.choice([str(number), f"{number:0{rng.randrange(128)}x}f"])
        memo = rng.choice(["", "v1.2 - ok", "x" * rng.randrange(200)])
        cells = [SPELLINGS[seed % 7](time), *rest, trade_id, rng.choice(["buy", "sell"]), memo]
        lines += [",".join(cells[at] for at in order)] * rng.choice([1] * 9 + [2])
    assert agreed(file_of(lines, ",".join(names[at] for at in order), ["\n", "\r\n"][seed % 2]))


@pytest.mark.parametrize("more", ["pair", "is_snapshot", "price", "", '"side"'])
def test_a_column_that_may_matter_is_left_to_the_general_reader(file_of, more):
    assert slowdown(file_of([f"{START},a,BTC,USD,1,1,1"], f"{HEADER},{more}"))


@pytest.mark.parametrize("ending", ["", "\r", "\n\n\n", "\r\n\r\n"])
def test_a_file_may_end_in_any_line_ends(file_of, ending):
    path = file_of([], f"{HEADER}\n{START},a,BTC,USD,1,1\n{START},a,BTC,USD,4,2", ending)
    assert agreed(path)[0][2] == "3"


def test_a_trade_for_a_window_already_priced_still_counts(file_of):
    lines = [f"{START + 20 * n},a,BTC,USD,1,1" for n in range(900)]
    lines.insert(50, f"{START + 20 * 800},a,BTC,USD,5,1")
    rows = agreed(file_of([*lines, f"{START},a,BTC,USD,3,1"]))
    assert (rows[0][2], rows[800][2]) == ("2", "3")


def test_a_plain_file_is_priced_without_loading_polars(file_of):
    path = file_of([f"{START},a,BTC,USD,1,1"])
    command = ["prices", "vwap-median", "--data", path, "--out", path.with_name("out.csv")]
    script = [sys.executable, "-X", "importtime", "-c", "from truemark.cli import main; main()"]
    imports = subprocess.run([*script, *command], capture_output=True, text=True, check=True).stderr
    assert "truemark.backtesting.columnar.sums" in imports
    assert "polars" not in imports


def damaged(rng, text):
    at = rng.randrange(text.index("\n"), len(text))
    character = rng.choice([*"0123456789" * 2, *',,..--+::/ TZtzeE_"\n\r\t\0\x7fé', ""])
    return text[:at] + character + text[at + rng.randrange(2) :]


@pytest.mark.parametrize("seed", range(7))
def test_a_damaged_file_comes_out_as_from_the_engine(file_of, seed):
    rng, options, taken = random.Random(seed), SeriesOptions(every="1d"), 0
    lines = [
        ",".join([SPELLINGS[seed](time), venue, "BTC", "USD", price, size, f"{number}a", "buy"])
        for number, (time, venue, _, _, price, size) in enumerate(random_trades(rng, 3))
    ]
    text = file_of(lines, HEADER + ",id,side").read_text()
    for _ in range(25):
        path = file_of([], damaged(rng, text), "")
        taken += not slowdown(path, options)
    assert taken


def test_a_conflict_far_from_its_original_is_still_an_error(file_of):
    lines = [f"{START + n},a,BTC,USD,5,1,{n % 500}" for n in range(501)]
    error = by_fast_path(file_of(lines, HEADER + ",id"))[0]
    assert "two rows disagree on trade 0 of BTC/USD on a" in error


@pytest.mark.parametrize("copy", ["{time},a,BTC,USD,5,1,0", '{time},"A",XBT,USD,5.0,1,0'])
def test_a_copy_far_from_its_original_counts_once(file_of, copy):
    lines = [f"{START + n},a,BTC,USD,{n + 5},1,{n}" for n in range(500)]
    path = file_of([*lines, copy.format(time=START)], HEADER + ",id")
    assert "a trade's id comes again far from its first row; remove the copies" in slowdown(path)


def test_rows_that_are_left_out_are_counted_over_all_blocks(file_of):
    lines = [f"{START + n},a,BTC,USDT,1,{'' if n > 300 else 1},{n}" for n in range(700)]
    path = file_of([lines[0], *lines], HEADER + ",id")
    assert agreed(path, read=ReadOptions(as_usd=("USDT",)))


@pytest.mark.parametrize(
    "part", [lambda time, venue, *_: venue, lambda time, *_: time // (60 * 10**9) % 10**6]
)
def test_files_by_venue_or_by_time_are_summed_in_blocks(file_of, tmp_path, odd_blocks, part):
    files = defaultdict(list)
    for trade in random_trades(random.Random(1), 900):
        files[part(*trade)].append(",".join([*map(str, trade), "buy"]))
    for name, lines in files.items():
        file_of(lines, HEADER + ",side", name=f"{name}.csv")
    file_of([], name="README.md")
    assert agreed(tmp_path)
    assert not odd_blocks


def test_files_that_may_hold_the_same_trades_are_read_whole(file_of, tmp_path):
    lines = [f"{START + n},a,BTC,USD,{n + 1},1" for n in range(9)]
    file_of(lines[:5], name="a.csv")
    file_of(lines[4:], name="b.csv")
    assert "b.csv cover one market at the same time; cut any overlap" in slowdown(tmp_path)


def test_a_redenomination_is_left_to_the_engine(file_of, tmp_path):
    file_of([f"{START},a,BTC,USD,100,1", f"{START + 15},a,BTC,USD,1,1"])
    file_of([f"{START + 10},BTC,redenomination,100"], "time,asset,event,ratio", name="events.csv")
    assert "priced one by one" in slowdown(tmp_path)


def test_numbers_that_are_too_long_are_left_to_the_engine(file_of):
    reason = slowdown(file_of([f"{START},a,BTC,USD,1,1e-28"]))
    assert "at most 18 digits before the point and 27 after it" in reason


def test_the_engine_needs_no_temporary_folder(file_of, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert "temporary" in slowdown(file_of([f"{START},a,BTC,USD,1,1"]))


def test_the_api_takes_the_fast_path_and_warns_only_of_large_inputs(file_of, monkeypatch, caplog):
    path = file_of([f"{START},a,BTC,USD,1.5e-8,1"])
    frame = truemark.prices("vwap-median", path)
    assert Fraction(frame["price"].item()) == Fraction("1.5e-8")
    path.write_bytes(gzip.compress(path.read_bytes()))
    truemark.prices("last-trade-average", path)
    assert not caplog.messages
    assert truemark.prices("vwap-median", path).equals(frame)
    monkeypatch.setattr(price_series, "MANY_TRADES", 2)
    truemark.prices("vwap-median", path)
    (message,) = caplog.messages
    assert "unpack it" in message


def test_the_command_forks_and_says_why_a_large_input_is_slow(file_of):
    lines = [f"{START + n // 100},a,BTC,USD,{n % 89 + 1},1" for n in range(200_000)]
    path = file_of([*lines, f'{START + 2000},"b",BTC,USD,1,1e-05'])
    out, expected = path.with_name("out.csv"), by_engine(path)[0]
    command = [sys.executable, "-m", "truemark", "prices", "vwap-median", "--data", path]
    for is_packed in (False, True):
        done = subprocess.run([*command, "--out", out], capture_output=True, text=True, check=True)
        assert out.read_text() == expected
        assert ("note: the data was read whole" in done.stderr) == is_packed
        path.write_bytes(gzip.compress(path.read_bytes(), 1))
