import csv
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

PAIR = "backtest pair.toml --data market.csv"


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_the_three_files_and_the_summary(truemark):
    result = truemark(f"{PAIR} --out new/folder")
    assert result.status == 0
    assert Path("new/folder/levels.csv").read_bytes() == (
        b"time,ticker,level,status\n"
        b"2021-03-01T00:00:00Z,PAIR,100.00,ok\n"
        b"2021-03-02T00:00:00Z,PAIR,105.00,ok\n"
        b"2021-03-03T00:00:00Z,PAIR,85.00,ok\n"
    )
    members = rows("new/folder/constituents.csv")
    assert list(members[0])[:6] == ["time", "ticker", "asset", "weight", "units", "price"]
    assert [list(row.values())[2:6] for row in members] == [
        ["AAA", "0.5", "5", "10"],
        ["BBB", "0.5", "12.5", "4"],
    ]
    written = {path.name for path in Path("new/folder").iterdir()}
    assert written == {"levels.csv", "constituents.csv", "report.html"}
    assert "last   2021-03-03T00:00:00Z  85.00\n" in result.out
    assert "not tested for want of data: require_tags: approved" in result.err


@pytest.mark.parametrize(
    ("options", "levels"),
    [
        ("--end 2021-03-02", [100, 105]),
        # 50 × 12/11 + 50 × 2/4
        ("--start 2021-03-02", [100, Decimal("79.55")]),
        ("--ticks", [100, 100, 105, 105, 85]),
    ],
)
def test_options(truemark, options, levels):
    assert truemark(f"{PAIR} --out o {options}").status == 0
    assert [Decimal(row["level"]) for row in rows("o/levels.csv")] == levels


def test_venues_replace_the_roster(truemark):
    truemark("backtest BRP-USD --data trades.csv --out o --venues B,c --end 2021-03-01")
    # One coin at 104 and one at 150: an exact tie.
    assert [row["level"] for row in rows("o/levels.csv")] == ["127.00"]


def test_an_unavailable_level_is_blank_and_the_summary_says_why(truemark):
    Path("btc.csv").write_text("time,asset,price\n2021-03-01,BTC,5\n2021-03-02,BTC,5\n")
    result = truemark("backtest BRP-EUR --data btc.csv --out o --prices vendor --ticks --venues a")
    assert [(row["level"], row["status"]) for row in rows("o/levels.csv")] == [("", "unavailable")]
    assert "no FX rate from USD to EUR" in result.out
    assert "--ticks changed nothing" in result.err
    assert "--venues changed nothing" in result.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("backtest HODL --data market.csv --out o", "Did you mean HODL5?"),
        ("backtest gone.toml --data market.csv --out o", "gone.toml: cannot be read"),
        ("backtest market.csv --data market.csv --out o", "market.csv, line 1: "),
        ("backtest pair.toml --data gone.csv --out o", "gone.csv"),
        ("backtest BRP-USD --data short.csv --out o", "lacks the column size"),
        ("backtest BRP-USD --data trades.csv --out o", "--venues all"),
        ("backtest LYCI --data market.csv --out o", "--prices vendor"),
        ("backtest LYCI --data market.csv --out o --prices vendor", "give a --start"),
        (f"{PAIR} --out o --start 2020-01-01", "the data runs from 2021-03-01"),
        (f"{PAIR} --out o --end 2022-01-01", "the data runs from 2021-03-01"),
        (f"{PAIR} --out o --start 2021-03-03 --end 2021-03-02", "is before the first"),
        (f"{PAIR} --out o --start 03/01/2021", "write it as 2024-01-31"),
        (f"{PAIR} --out o --start 0001-01-01", "outside the years"),
        (f"{PAIR} --out o --prices mine", "vendor"),
        (f"{PAIR} --out o --venues all,a", "the one word all"),
        (f"{PAIR} --out trades.csv/o", "trades.csv is a file, not a folder"),
        (f"{PAIR} --out {'o' * 300}", "cannot be written"),
        (PAIR, "--out"),
    ],
    ids=lambda text: text[-40:],
)
def test_bad_input_exits_with_2_and_writes_nothing(truemark, line, cause):
    Path("short.csv").write_text("time,venue,base,quote,price\n2021-03-01,a,BTC,USD,5\n")
    result = truemark(line)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err
    assert not Path("o").exists()


def test_a_bad_place_to_write_is_told_before_the_data_is_read(truemark):
    assert "is a file" in truemark("backtest pair.toml --data gone.csv --out trades.csv").err


def test_results_among_the_data_are_not_taken_for_input(truemark):
    Path("data").mkdir()
    Path("market.csv").rename("data/market.csv")
    for out in ("data/first", "data/first", "data"):
        result = truemark(f"backtest pair.toml --data data --out {out}")
        assert result.status == 0
        assert [row["level"] for row in rows(f"{out}/levels.csv")] == ["100.00", "105.00", "85.00"]
    assert "constituents.csv, data/first/levels.csv: skipped as the results of a" in result.err


def test_a_pipe_is_read_and_its_bad_input_is_told(truemark):
    text = Path("market.csv").read_text() + "2021-03-04,AAA,ten,1\n"
    line = "backtest pair.toml --data /dev/stdin --out out"
    command = [sys.executable, "-m", "truemark", *line.split()]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "column price: 'ten' is not a number" in done.stderr
    assert not Path("out").exists()


def test_a_gross_error_is_left_out_and_named(truemark):
    trades = [f"2024-01-15T14:{m}:00Z,{v},BTC,USD,100,1" for m in (10, 20) for v in "abc"]
    trades.append("2024-01-15T14:58:00Z,c,BTC,USD,100000,1")
    trades.append("2024-01-15T15:00:00Z,c,BTC,USD,100,1")
    Path("trades.csv").write_text("\n".join(["time,venue,base,quote,price,size", *trades]))
    result = truemark("backtest BRP-USD --data trades.csv --venues all --out out")
    assert [row["level"] for row in rows("out/levels.csv")] == ["100.00"]
    assert "left out gross errors of c from the price of BTC, at 2024-01-15T15:00:00Z" in result.err
    assert ">guarded<" in Path("out/report.html").read_text()
