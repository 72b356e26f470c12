import pytest
import typer
from typer.testing import CliRunner

from truemark.cli.inspect import inspect
from truemark.cli.options import with_file_options
from truemark.errors import InputError
from truemark.readers.options import ReadOptions

MARKET = "time,asset,price\n" + "".join(f"2021-03-0{day},BTC,5\n" for day in (1, 2, 3, 6, 7, 7))


def invoke(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)))


def lines(result):
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "market.csv").write_text(MARKET)
    return tmp_path


def test_shows_kinds_spans_gaps_duplicates_and_rejected_rows(folder):
    (folder / "krakenUSD.csv").write_text("1614870000,10,1\n" * 2 + "1614873000,10,0\n")
    (folder / "tags.csv").write_text("asset,tag,from,until\nUSDT,stablecoin,,\n")
    (folder / "[events].csv").write_text("time,event\n2021-03-04,freeze\n")
    result = invoke(inspect, folder)
    assert result.exit_code == 0
    assert set(lines(result)) >= {
        "market.csv market Truemark 6 1 2021-03-01 2021-03-07",
        "krakenUSD.csv trades bitcoincharts 3 2021-03-04 15:00 2021-03-04 15:50",
        "[events].csv events Truemark 1 2021-03-04 2021-03-04",
        "kraken BTC/USD 3 2021-03-04 15:00 2021-03-04 15:50 0 1 identical, 1 not positive",
        "BTC 5 2021-03-01 2021-03-07 1 3 d from 2021-03-03 price",
        "stablecoin 1",
        "freeze 1",
        "market.csv: left out 1 repeated",
    }


def test_goes_on_past_bad_files_and_then_names_them_all(folder):
    (folder / "a.csv").write_text("time,asset,price\n2021-03-04,ETH,x\n")
    (folder / "z.csv").write_text("time,asset,price\n03/04/2021,ETH,1\n")
    result = invoke(inspect, folder)
    assert "BTC 5 2021-03-01 2021-03-07 1 3 d from 2021-03-03 price" in lines(result)
    assert isinstance(result.exception, InputError)
    assert "a.csv, line 2, column price" in str(result.exception)
    assert "z.csv, line 2, column time" in str(result.exception)


def test_files_that_contradict_each_other_are_still_listed(folder):
    (folder / "other.csv").write_text("time,asset,price\n2021-03-01,BTC,6\n")
    result = invoke(inspect, folder)
    assert "other.csv market Truemark 1 2021-03-01 2021-03-01" in lines(result)
    assert "two rows disagree" in str(result.exception)


def test_an_empty_folder_is_an_error(tmp_path):
    assert "no data files" in str(invoke(inspect, tmp_path).exception)


def test_a_long_list_is_cut_unless_all_is_asked_for(tmp_path):
    file = tmp_path / "market.csv"
    file.write_text("time,asset,price\n" + "".join(f"2021-03-04,X{at},1\n" for at in range(30)))
    assert "20 of 30; --all lists every one" in lines(invoke(inspect, file))
    assert sum(line.startswith("X") for line in lines(invoke(inspect, file, "--all"))) == 30


def test_every_flag_reaches_the_command():
    received = []

    @with_file_options
    def command(name: str, *, read_options: ReadOptions):
        received.append((name, read_options))

    flags = (
        "--venue kraken --pair BTC-USD --asset ETH --date-order dmy --decimal-mark comma "
        "--encoding cp1252 --timezone UTC --as-usd USDT,USDC --as-usd DAI --allow-derivatives"
    )
    invoke(command, "plain")
    invoke(command, "flagged", *flags.split())
    flagged = ReadOptions(
        "kraken", "BTC-USD", "ETH", "dmy", "comma", "cp1252", "UTC", ("USDT", "USDC", "DAI"), True
    )
    assert received == [("plain", ReadOptions()), ("flagged", flagged)]
