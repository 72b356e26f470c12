"""The commands that work on files, beside their peers: python -m tests.benchmarks.files [--quick].

Prints Markdown rows: | work | target | measured | met |. Every figure is a whole process's best
time after a run to warm up, and the commands that are compared take turns.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from tests.benchmarks.rows import row

HERE = Path(__file__).resolve().parent
ROOT, PEERS = HERE.parents[1], HERE / "peers"
BIN, PEER_HOME = Path(sys.executable).parent, ROOT / ".venv-bench"
TRUEMARK, PEER_PYTHON = BIN / "truemark", PEER_HOME / "bin" / "python"
DAILY = ROOT.parent / "shared" / "data" / "daily"

VENUES = ["bitfinex", "bitstamp", "coinbase", "gemini", "kraken"]
# A typical price in units of its last place, and its places.
ASSETS = {"BTC": (3_650_000, 2), "ETH": (205_000, 2), "SOL": (56_000, 3), "XRP": (63_000, 5)}
# Floats carry about 16 digits, and a sum of hundreds loses a few.
FLOAT_TOLERANCE = 1e-12
# The peers' top ten has simpler rules than BL10M-U, so only their daily returns can agree.
LEAST_CORRELATION = 0.99


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: float


def prepare():
    """Install the peers if their list has changed, and compile Truemark's bytecode."""
    wanted, installed = HERE / "peers.txt", PEER_HOME / "peers.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        uv = [BIN / "uv", "--quiet"]
        make = ["venv", "--allow-existing", "--python", sys.executable, PEER_HOME]
        install = ["pip", "install", "--compile-bytecode", "--python", PEER_PYTHON, "-r", wanted]
        subprocess.run([*uv, *make], check=True)
        subprocess.run([*uv, *install], check=True)
        installed.write_text(wanted.read_text())
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "libs"], check=True)


def cost(command):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    measured = [sys.executable, PEERS / "measure.py", *command]
    done = subprocess.run(measured, capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def race(commands, rounds):
    runs = [{name: cost(each) for name, each in commands.items()} for _ in range(1 + rounds)]
    return {name: min(run[name] for run in runs[1:]) for name in commands}


def write_trades(path, count, *, civil):
    """In time order, 10 million a day, over 20 markets."""
    number = pl.col("number")

    def drawn(seed, below):
        return (number.hash(seed) % below).cast(pl.Int64)

    def spelled(units, places):
        fraction = (units % 10**places).cast(pl.String).str.zfill(places)
        return pl.concat_str(units // 10**places, fraction, separator=".")

    time = 1_700_006_400_000 + number * 864 // 100
    if civil:
        time = pl.from_epoch(time, "ms").dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ")
    base = pl.lit(pl.Series(list(ASSETS))).gather(drawn(1, len(ASSETS)))
    trades = {
        "time": time,
        "venue": pl.lit(pl.Series(VENUES)).gather(drawn(2, len(VENUES))),
        "base": base,
        "quote": pl.lit("USD"),
        "price": pl.coalesce(
            pl.when(base == asset).then(spelled(units + drawn(3, units // 100), places))
            for asset, (units, places) in ASSETS.items()
        ),
        "size": spelled(drawn(4, 10**9) + 1, 8),
    }
    with path.open("wb") as file:
        for start in range(0, count, 500_000):
            numbers = pl.select(number=pl.int_range(start, min(start + 500_000, count)))
            numbers.select(**trades).write_csv(file, include_header=not start)


def check_prices(ours, theirs):
    exact, floats = (pl.read_csv(path, columns=[0, 1, 2]) for path in (ours, theirs))
    if not exact.drop("price").equals(floats.drop("price")):
        sys.exit(f"{theirs.stem} has other windows or assets than Truemark")
    error = (floats["price"] / exact["price"] - 1).abs().max()
    if not error < FLOAT_TOLERANCE:
        sys.exit(f"{theirs.stem} differs from Truemark by {error:.0e} of a price")
    return error


def prices_command(trades, out):
    return [TRUEMARK, "prices", "vwap-median", "--data", trades, "--out", out]


def prices(folder, count, rounds, *, civil):
    trades, ours = folder / "trades.csv", folder / "truemark.csv"
    write_trades(trades, count, civil=civil)
    scripts = {
        "pandas": ["pandas_prices.py", "c"],
        "pandas with pyarrow": ["pandas_prices.py", "pyarrow"],
        "DuckDB": ["duckdb_prices.py"],
    }
    peers = {
        name: [PEER_PYTHON, PEERS / script, trades, folder / f"{name}.csv", *more]
        for name, (script, *more) in scripts.items()
    }
    costs = race({"Truemark": prices_command(trades, ours), **peers}, rounds)
    error = max(check_prices(ours, folder / f"{name}.csv") for name in peers)
    pandas = min(costs["pandas"], costs["pandas with pyarrow"])
    ratio = pandas.seconds / costs["Truemark"].seconds
    row(
        f"`prices vwap-median`, {count:,} trades, {'RFC 3339' if civil else 'epoch'} times",
        "2× as fast as pandas with floats",
        f"{ratio:.2f}× the faster pandas: {listed(costs)}; prices agree to {error:.0e}",
        ratio >= 2,
    )


def listed(costs):
    return ", ".join(f"{name} {each.seconds:.2f} s" for name, each in costs.items())


def growth(folder, count, rounds):
    commands = {}
    for size in (count // 10, count):
        write_trades(folder / f"{size}.csv", size, civil=False)
        commands[size] = prices_command(folder / f"{size}.csv", folder / "truemark.csv")
    small, large = race(commands, rounds).values()
    time, memory = large.seconds / small.seconds, large.peak_bytes / small.peak_bytes
    row(
        f"ten times the trades, from {count // 10:,}",
        "at most 12× the time and 2× the memory",
        f"{time:.1f}× the time ({small.seconds:.2f} s to {large.seconds:.2f} s), {memory:.2f}× "
        f"the largest process's memory ({small.peak_bytes / 1e6:.0f} MB to "
        f"{large.peak_bytes / 1e6:.0f} MB)",
        time <= 12 and memory <= 2,
    )


def compare_levels(ours, theirs):
    """The correlation of daily returns, and the widest gap between levels."""
    day = pl.col("time").str.head(len("2018-01-01"))
    exact, floats = (pl.read_csv(path).select(day, "level") for path in (ours, theirs))
    level, other = pl.col("level"), pl.col("level_right")
    correlation, gap = (
        exact.join(floats, "time", maintain_order="left")
        .select(pl.corr(level.pct_change(), other.pct_change()), (other / level - 1).abs().max())
        .row(0)
    )
    if not correlation >= LEAST_CORRELATION:
        sys.exit(f"{theirs.stem}'s daily returns correlate with Truemark's at only {correlation}")
    return correlation, gap


def backtest(folder, rounds):
    work = "`backtest BL10M-U` on daily data from 2018, with its report"
    if not DAILY.is_dir():
        row(work, "", "skipped: there is no ../shared/data/daily")
        return
    options = ["--data", DAILY, "--prices", "vendor", "--start", "2018-01-01", "--out", folder]
    peers = {
        name: [PEER_PYTHON, PEERS / "top_ten.py", DAILY, folder / f"{name}.csv", name]
        for name in ("bt", "vectorbt")
    }
    costs = race({"Truemark": [TRUEMARK, "backtest", "BL10M-U", *options], **peers}, rounds)
    correlations, gaps = zip(
        *(compare_levels(folder / "levels.csv", folder / f"{name}.csv") for name in peers),
        strict=True,
    )
    agreement = (
        f"under their simpler rules, daily returns correlate at {min(correlations):.4f} "
        f"and levels are within {max(gaps):.1%}"
    )
    row(work, "", f"{listed(costs)}; {agreement}")


def help_text(rounds):
    seconds = race({"help": [TRUEMARK, "--help"]}, rounds)["help"].seconds
    row("`truemark --help`", "under 0.3 s", f"{seconds:.2f} s", seconds < 0.3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the trades, timed once")
    count, rounds = (1_000_000, 1) if parser.parse_args().quick else (10_000_000, 3)
    prepare()
    with TemporaryDirectory() as name:
        folder = Path(name)
        prices(folder, count, rounds, civil=True)
        prices(folder, count, rounds, civil=False)
        backtest(folder, rounds)
        growth(folder, count, rounds)
    help_text(3 * rounds)


if __name__ == "__main__":
    main()
